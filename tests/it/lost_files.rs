//! Nothing that a run reads, and nothing that an earlier run left, is lost.

use branchhmm::simulate::Scenario;

use crate::common::*;

const FAMILY: &str = ">a\nACGTTGCA\n>b\nACG-TGCA\n>c\nTCGTTGGA\n";
const TREE: &str = "((a:0.1,b:0.1)95:0.1,c:0.2);\n";

/// The command must be refused, and leave the file as it was.
#[track_caller]
fn assert_guarded(folder: &Folder, command: &str, file: &str) {
    let before = folder.read(file);
    folder.refuses(command, &["would be lost"]);
    assert_eq!(folder.read(file), before, "{command}");
}

#[test]
fn a_file_is_guarded_however_the_run_comes_to_read_it() {
    let folder = Folder::new();
    folder.write("families/f.fa", FAMILY);
    folder.write("trees/f.nwk", TREE);
    folder.write("model.ron", fixture_text("models/tkf91.ron"));
    folder.write(
        "scenario.ron",
        "Scenario(format: 1, name: \"s\", process: Model(\"model.ron\"), pairs: 2, times: [0.5])",
    );
    folder.expect(0, "simulate --scenario scenario.ron --length 20 --out sims");
    folder.expect(0, "counts -m tkf91 -d sims --out 1.counts");
    folder.expect(0, "manifest -m tkf91 -d sims --out data.manifest");
    for (command, file) in [
        ("score -m tkf91 -d families --tree trees --tree-out", "trees/f.nwk"),
        ("train -m tkf91 -d families --tree trees --out", "trees/f.nwk"),
        ("align -d families --tree trees --tree-out", "trees/f.nwk"),
        ("ancestors -d families --tree trees --tree-out", "trees/f.nwk"),
        ("compare -m tkf91 affine -d families --tree trees --report", "trees/f.nwk"),
        ("train -m affine -d scenario.ron --out", "model.ron"),
        ("counts -m affine -d scenario.ron --out", "model.ron"),
        ("profile -d scenario.ron --out", "model.ron"),
        ("train -m model.ron -d sims --checkpoint", "model.ron"),
        ("discover -m model.ron -d sims --out", "model.ron"),
        ("score -m tkf91 -d sims --times-out", "sims/simulation.ron"),
        ("score -m tkf91 -d sims/pairs.fa --times-out", "sims/simulation.ron"),
        ("train -m tkf91 --counts 1.counts --out", "1.counts"),
        ("train -m tkf91 --counts 1.counts --manifest data.manifest --out", "data.manifest"),
    ] {
        assert_guarded(&folder, &format!("{command} {file}"), file);
    }
}

#[test]
fn simulate_keeps_what_it_reads_and_what_was_edited() {
    let folder = Folder::new();
    folder.expect(0, "simulate --model cpg --sequences 1 --length 500 --out run");
    assert_guarded(
        &folder,
        "simulate --model reads --reference run/sequences.fa --reads 5 --length 50 --out run",
        "run/sequences.fa",
    );
    let mut scenario = sized(Scenario::from_model(model("reads", &[])), 2, 50);
    scenario.set_reference(folder.path("run/sequences.fa")).unwrap();
    assert!(scenario.write_folder(folder.path("run")).unwrap_err().message().contains("would be lost"));
    folder.write("run/labels.bed", "sequence1\t0\t9\tisland\n");
    assert_guarded(&folder, "simulate --process tkf91 --pairs 2 --out run", "run/labels.bed");

    // A folder's own tree can be used again, since it stays as it is.
    folder.write("tree.nwk", TREE);
    folder.expect(0, "simulate --process tkf91 --tree tree.nwk --families 2 --out again");
    let tree = folder.read("again/tree.nwk");
    folder.expect(0, "simulate --process tkf91 --tree again/tree.nwk --families 1 --out again");
    assert_eq!(folder.list("again"), ["family1.fa", "simulation.ron", "tree.nwk"]);
    assert_eq!(folder.read("again/tree.nwk"), tree);
}

#[test]
fn an_earlier_model_is_moved_aside() {
    let folder = Folder::new();
    folder.write("two.fa", PAIR);
    folder.expect(0, "train -m affine -d two.fa");
    for (command, backup) in [
        ("train -m affine -d two.fa -t 0.1", "affine.trained.ron.bak"),
        ("train -m affine.trained.ron -d two.fa -t 0.2", "affine.trained.ron.2.bak"),
        (
            "train -m affine.trained.ron -d two.fa -t 0.3 --out ./affine.trained.ron",
            "affine.trained.ron.3.bak",
        ),
    ] {
        let earlier = folder.read("affine.trained.ron");
        assert!(folder.expect(0, command).1.contains(backup), "{command}");
        assert!(folder.read(backup) == earlier && folder.read("affine.trained.ron") != earlier, "{command}");
    }
    for flag in ["--report", "--checkpoint", "--resume --checkpoint"] {
        assert_guarded(
            &folder,
            &format!("train -m affine -d two.fa {flag} affine.trained.ron"),
            "affine.trained.ron",
        );
    }
    folder.write("discovered.trained.ron", "earlier");
    folder.expect(0, "simulate --process tkf91 --pairs 20 --length 30 --out sims");
    folder.expect(0, "discover -d sims --states 3 --no-std-errors");
    assert_eq!(folder.read("discovered.trained.ron.bak"), "earlier");
}

#[cfg(unix)]
#[test]
fn links_and_read_only_files_are_respected() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = Folder::new();
    folder.write("data.fa", FAMILY);
    symlink("data.fa", folder.path("soft.fa")).unwrap();
    std::fs::hard_link(folder.path("data.fa"), folder.path("hard.fa")).unwrap();
    for (input, output) in [("data", "soft"), ("soft", "data"), ("data", "hard")] {
        assert_guarded(&folder, &format!("align -d {input}.fa --out {output}.fa"), "data.fa");
    }
    symlink("later.fa", folder.path("dangling.fa")).unwrap();
    folder.refuses("align -d data.fa --out dangling.fa --tree-out later.fa", &["another output"]);
    folder.expect(0, "align -d data.fa --out dangling.fa");
    assert!(folder.path("dangling.fa").is_symlink() && folder.read("later.fa").starts_with(">a\n"));
    std::fs::set_permissions(folder.path("later.fa"), PermissionsExt::from_mode(0o444)).unwrap();
    folder.refuses("align -d data.fa --out later.fa", &["read-only"]);
}

#[cfg(unix)]
#[test]
fn a_stream_is_added_to_and_the_file_behind_it_is_kept() {
    let folder = Folder::new();
    folder.write("data.fa", FAMILY);
    let succeeds = |script: &str| {
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", script, env!("CARGO_BIN_EXE_branchhmm")]).current_dir(folder.path(""));
        shell.output().unwrap().status.success()
    };
    let aligned = folder.expect(0, "align -d data.fa").0;
    for script in [
        "echo before > all; $0 align -d data.fa --out /dev/stdout >> all; echo after >> all",
        "{ echo before; $0 align -d data.fa --out /dev/stdout; echo after; } > all",
        "{ echo before >&3; $0 align -d data.fa --out /dev/fd/3; echo after >&3; } 3> all",
        "ln -s /dev/stderr link; { echo before >&2; $0 align -q -d data.fa --out link; echo after >&2; } 2> all",
        "{ echo before; $0 align -d data.fa --out /dev/stdout | cat; echo after; } > all",
    ] {
        assert!(succeeds(script), "{script}");
        assert_eq!(folder.read("all"), format!("before\n{aligned}after\n"), "{script}");
    }
    assert!(succeeds("$0 simulate --process tkf91 --pairs 1 --out /dev/stdout >> all"));
    assert!(folder.read("all").contains("after\n>pair1/ancestor"));
    assert!(!succeeds("$0 align -d - --out data.fa < data.fa"));
    assert!(!succeeds("$0 align -d data.fa --out /dev/stdout >> data.fa"));
    assert_eq!(folder.read("data.fa"), FAMILY);
}
