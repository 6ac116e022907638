use crate::common::*;

#[test]
fn the_report_has_every_panel_and_needs_no_network() {
    let folder = Folder::new();
    folder.expect(0, "simulate --process long-indel --pairs 30 --length 100 --time 0.1,0.9 --out sims");
    folder.expect(0, "train --model affine --data sims --report fit.html");
    folder.expect(0, "compare --model tkf91 affine --data sims --alignment ignore --iterations 3 --folds 2 --report ranking.html");
    for (name, models) in [("fit.html", 1), ("ranking.html", 2)] {
        let page = folder.read(name);
        for title in ["Estimates", "Machine", "Gap lengths", "Substitution in M", "Likelihood by iteration"] {
            assert_eq!(page.matches(&format!("<h2>{title}</h2>")).count(), models, "{title} in {name}");
        }
        assert!(page.contains("Rows that vary with time") && page.contains("95% interval"));
        assert!(["<script", "src=", "href=", "url(", "NaN", "inf,"].iter().all(|mark| !page.contains(mark)));
    }
}

#[test]
fn names_stay_text() {
    let folder = Folder::new();
    let model = fixture_text("models/affine.ron")
        .replace("\"WI\"", r#""<i a=\"\\\">&lt;""#)
        .replace("\"affine\"", "\"</title><i>\"");
    folder.write("model.ron", model);
    folder.write("<i>.fa", PAIR.replace(">a", ">=cmd()").replace(">b", ">\"<i>"));
    folder.expect(0, "train --model model.ron --data <i>.fa --report fit.html --times-out times.tsv");
    assert!(!folder.read("fit.html").contains("<i") && folder.read("fit.html").contains("&#60;i a=&#34;"));
    assert!(folder.read("times.tsv").contains("\n'=cmd()\t'\"<i>\t"));
    assert!(folder.list("").contains(&"__title__i_.trained.ron".to_owned()));
    assert!(
        folder
            .expect(0, "export --model model.ron --format dot")
            .0
            .contains(r#"[label = "<i a=\"\\\">&amp;lt;", shape"#)
    );
}
