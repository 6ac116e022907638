//! The `ehmm` module and command, and `--tree` on the command line.

use branchhmm::ErrorKind;
use branchhmm::ehmm::{Options, Phylogeny, build};
use serde_json::Value;

use crate::common::*;

fn folder() -> Folder {
    let folder = Folder::new();
    folder.write("star.nwk", "(a:0.2,b:0.3,c:0.4);");
    folder.write("deep.nwk", "((a:0.2,b:0.3)ab:0.1,c:0.4);");
    folder.write("three.fa", ">c\nACT\n>a first\nacG\n>b\nAG\n");
    folder
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn list(value: &Value) -> &Vec<Value> {
    value.as_array().unwrap()
}

/// A state's weight for these residues, from the written machine alone.
fn emission(machine: &Value, state: &Value, residues: &[(&str, usize)]) -> f64 {
    fn below(
        machine: &Value,
        wave: &[Value],
        reached: &Value,
        residues: &[(&str, usize)],
        from: usize,
    ) -> f64 {
        let node = &machine["nodes"][reached["node"].as_u64().unwrap() as usize];
        let fits = residues.iter().all(|&(name, residue)| node["name"] != name || residue == from);
        let children = wave.iter().filter(|child| {
            machine["nodes"][child["node"].as_u64().unwrap() as usize]["parent"] == reached["node"]
        });
        let message = |child: &Value| {
            (0..4)
                .map(|to| {
                    number(&table(machine, child)[from][to]) * below(machine, wave, child, residues, to)
                })
                .sum::<f64>()
        };
        f64::from(fits) * children.map(message).product::<f64>()
    }
    fn table<'a>(machine: &'a Value, reached: &Value) -> &'a Value {
        &machine["nodes"][reached["node"].as_u64().unwrap() as usize]["tables"]
            [reached["table"].as_u64().unwrap() as usize]
    }
    let wave = list(&state["wave"]);
    (0..4)
        .map(|first| {
            number(&table(machine, &wave[0])[first]) * below(machine, wave, &wave[0], residues, first)
        })
        .sum()
}

/// The weight of writing the rest of the sequences from a state of an eliminated machine.
fn onward(machine: &Value, from: u64, rest: &[(&str, &[usize])]) -> f64 {
    let term = |transition: &Value| {
        let to = transition["to"].as_u64().unwrap();
        let state = &machine["states"][to as usize];
        let writes = |name: &str| list(&state["writes"]).iter().any(|written| written == name);
        if to == 1 || rest.iter().any(|(name, tape)| writes(name) && tape.is_empty()) {
            return f64::from(to == 1 && rest.iter().all(|(_, tape)| tape.is_empty()))
                * number(&transition["weight"]);
        }
        let column: Vec<_> =
            rest.iter().filter(|(name, _)| writes(name)).map(|&(name, tape)| (name, tape[0])).collect();
        let after: Vec<_> =
            rest.iter().map(|&(name, tape)| (name, &tape[usize::from(writes(name))..])).collect();
        number(&transition["weight"]) * emission(machine, state, &column) * onward(machine, to, &after)
    };
    list(&machine["transitions"]).iter().filter(|edge| edge["from"] == from).map(term).sum()
}

#[test]
fn a_phylogeny_can_be_walked() {
    let tree = Phylogeny::from_newick("((a:0.2,'b c':0.3)95:0.1,d,(e:1)x:2);").unwrap();
    let nodes = tree.nodes();
    assert_eq!((tree.root(), nodes.len(), nodes[0].parent), (0, 7, None));
    assert_eq!(tree.children(0), [1, 4, 5]);
    assert_eq!(tree.leaves().collect::<Vec<_>>(), [2, 3, 4, 6]);
    for (number, node) in nodes.iter().enumerate() {
        assert_eq!(node.is_leaf, tree.children(number).is_empty());
        assert!(tree.children(number).iter().all(|&child| nodes[child].parent == Some(number)));
    }
    assert_eq!([1, 3, 4].map(|node| nodes[node].length), [Some(0.1), Some(0.3), None]);
    assert_eq!([0, 1, 3, 5].map(|node| &nodes[node].name), ["", "95", "b c", "x"]);
    assert_eq!([0, 1, 3, 5].map(|node| tree.label(node)), ["root", "node1", "b_c", "x"]);
}

#[test]
fn refusals_have_their_kinds() {
    let kind = |newick: &str, change: fn(&mut Options)| {
        let mut options = Options::default();
        change(&mut options);
        build(&model("tkf91", &[]), &Phylogeny::from_newick(newick).unwrap(), &options).unwrap_err().kind()
    };
    assert_eq!(kind("(a,b:1);", |_| {}), ErrorKind::Data);
    assert_eq!(kind("(a:1,b:1);", |options| options.summed_out.push("z".into())), ErrorKind::Options);
    assert_eq!(kind("(a:1,b:1);", |options| options.memory_limit = 100), ErrorKind::Limit);
}

#[test]
fn the_written_machine_is_whole() {
    let folder = folder();
    folder.write("short.fa", ">a\nAC\n>b\nG\n>c\nT\n");
    let report = folder.json("ehmm --model tkf91 --tree deep.nwk --out machine.json");
    let machine: Value = serde_json::from_str(&folder.read("machine.json")).unwrap();
    let expected =
        number(&folder.json("score --model tkf91 --tree deep.nwk --data short.fa")["log_likelihood"]);
    assert_near(onward(&machine, 0, &[("a", &[0, 1]), ("b", &[2]), ("c", &[3])]).ln(), expected, 1e-12);
    assert_eq!(report["stages"][2]["states"], list(&machine["states"]).len());
    assert_eq!(report["song"]["holds"], true);

    for stage in ["inflated", "collapsed", "eliminated"] {
        let text = folder.expect(0, &format!("ehmm --model affine --tree deep.nwk --stage {stage}")).0;
        let machine: Value = serde_json::from_str(&text).unwrap();
        let mut sums = vec![0.0; list(&machine["states"]).len()];
        list(&machine["transitions"])
            .iter()
            .for_each(|edge| sums[number(&edge["from"]) as usize] += number(&edge["weight"]));
        sums.iter().enumerate().for_each(|(state, &sum)| assert_near(sum, f64::from(state != 1), 1e-12));
    }
}

#[test]
fn flags_choose_the_sequences_and_the_format() {
    let folder = folder();
    let report = folder.json("ehmm --model affine --tree deep.nwk --conditional --observe ab --sum-out b");
    assert_eq!(report["sequences"], serde_json::json!(["root", "ab", "a", "c"]));
    assert_eq!(report["song"]["holds"], false);
    let (text, _) = folder.expect(0, "ehmm --model tkf91 --tree star.nwk");
    assert!(
        ["inflated", "collapsed", "eliminated", "condition holds"].iter().all(|word| text.contains(word)),
        "{text}"
    );
    folder.expect(0, "ehmm --model tkf91 --tree star.nwk --out machine.dot");
    assert!(folder.read("machine.dot").contains("[label = \"M D M (a, c)\""));

    // Nothing happens on a branch of length 0, so it only tells the start from what follows.
    folder.write("zero.nwk", "((a:0.2,b:0.3):0,c:0.4);");
    let [star, zero] =
        ["star", "zero"].map(|tree| folder.json(&format!("ehmm --model tkf91 --tree {tree}.nwk")));
    assert_eq!([&star, &zero].map(|report| number(&report["stages"][2]["emitting"])), [16.0, 17.0]);
}

#[test]
fn histories_keep_the_input_and_give_the_ancestors() {
    let folder = folder();
    let command = "ehmm --model tkf91 --tree star.nwk --data three.fa";
    assert_eq!(
        folder.expect(0, &format!("{command} --ancestors")).0,
        ">c\nACT\n>a first\nacG\n>b\nA-G\n>root\nACG\n"
    );
    let history = &folder.json(command)["histories"][0];
    assert_near(number(&history["log_likelihood"]), -14.4950412192, 1e-10);
    assert!(number(&history["log_probability"]) < number(&history["log_likelihood"]));
    // The second column has C at the ends of branches of 0.2 and 0.4.
    let weight = |same: bool| {
        [0.2f64, 0.4].map(|time| 0.25 + (f64::from(same) - 0.25) * (-time).exp()).iter().product::<f64>()
    };
    let expected = weight(true) / (weight(true) + 3.0 * weight(false));
    assert_near(number(&history["ancestors"][0]["posteriors"][1][1]), expected, 1e-12);

    let sampled = folder.json(&format!("{command} --samples 4000"));
    let is_best = |sample: &&Value| {
        sample["rows"] == history["rows"] && sample["ancestors"][0]["row"] == history["ancestors"][0]["row"]
    };
    let share = list(&sampled["histories"]).iter().filter(is_best).count() as f64 / 4000.0;
    assert_near(
        share,
        (number(&history["log_probability"]) - number(&history["log_likelihood"])).exp(),
        0.03,
    );

    folder.write("aligned.fa", ">a\nACG-\n>b\n-AG-\n>c\nAC-T\n");
    assert_eq!(
        folder.expect(0, "ehmm --model affine --tree deep.nwk --data aligned.fa --alignment exact").0,
        folder.read("aligned.fa")
    );
}

#[test]
fn the_heat_map_shows_the_pair_and_its_envelope() {
    let folder = folder();
    folder.expect(0, "simulate --process tkf91 --tree star.nwk --families 1 --length 40 --out family.fa");
    folder.expect(0, "ehmm --model tkf91 --tree star.nwk --data family.fa --heat-map map.svg --pair c,a");
    let map = folder.read("map.svg");
    assert!(
        ["<polygon", "sum at epsilon = 0.000001", "c: residues 0 to", "#ffffe0"]
            .iter()
            .all(|word| map.contains(word))
    );
    folder.refuses(
        "ehmm --model tkf91 --tree star.nwk --data family.fa --heat-map map.svg --pair a,x",
        &["`a` and `x`"],
    );
}

#[test]
fn commands_take_a_tree() {
    let folder = folder();
    let scored = folder.json("score --model tkf91 --tree star.nwk --data three.fa");
    assert_eq!(scored["records"][0]["names"], serde_json::json!(["c", "a", "b"]));
    assert_near(number(&scored["records"][0]["log_likelihood"]), -14.4950412192, 1e-10);
    let counted = folder.json("counts --model tkf91 --tree star.nwk --data three.fa");
    assert_near(number(&counted["transitions"]["W"]["END"]), 3.0, 1e-12);

    folder.expect(0, "simulate --process tkf91 --tree deep.nwk --families 6 --length 50 --out sims");
    folder.write("bare.nwk", "((a,b),c:0.4);");
    let command = "train --model tkf91 --tree bare.nwk --data sims --tree-out fitted.nwk --report fit.html --bootstrap 3";
    let [one, two] = [1, 2].map(|threads| folder.json(&format!("{command} --threads {threads}")));
    assert_eq!(one, two);
    let rescored = folder.json("score --model tkf91.trained.ron --tree fitted.nwk --data sims");
    assert_eq!(rescored["log_likelihood"], one["log_likelihood"]);
    let ranking =
        folder.json("compare --model affine tkf91 --tree deep.nwk --data sims --folds 2 --tolerance 0.1");
    assert_eq!(ranking["families"], 6);

    // Blocks of a genome alignment lack some species, whose branches drop out.
    folder.write("blocks.maf", "##maf\na\ns a.1 0 3 + 9 ACG\ns c.1 0 2 + 9 A-G\n\na\ns b.1 0 1 + 9 T\n");
    folder.write("two.nwk", "((a:0.2):0.1,c:0.4);");
    folder.write("two.fa", ">a\nACG\n>c\nA-G\n");
    let [blocks, two] = ["deep.nwk --data blocks.maf", "two.nwk --data two.fa"]
        .map(|inputs| folder.json(&format!("score --model tkf91 --tree {inputs}")));
    assert_eq!(blocks["records"][0]["log_likelihood"], two["log_likelihood"]);
    assert_near(number(&blocks["records"][1]["log_likelihood"]), (5.0f64 / 36.0 / 4.0).ln(), 1e-12);
}

#[test]
fn what_cannot_be_done_is_refused() {
    let folder = folder();
    let leaves: Vec<String> = (0..20).map(|leaf| format!("s{leaf}")).collect();
    folder.write(
        "big.nwk",
        leaves.iter().fold("x".to_owned(), |tree, leaf| format!("({tree}:0.1,{leaf}:0.1)")) + ";",
    );
    folder.write(
        "big.fa",
        leaves.iter().fold(">x\nAC-GT\n".to_owned(), |text, leaf| format!("{text}>{leaf}\nACGGT\n")),
    );
    folder.refuses(
        "score --model affine --tree big.nwk --data big.fa --inference exact",
        &["big.fa:1", "states", "--pairing cherries"],
    );
    folder.refuses("ehmm --model tkf91 --tree big.nwk", &["21 sequences", "fewer leaves"]);
    folder
        .write("long.fa", ["a", "b", "c"].map(|name| format!(">{name}\n{}\n", "ACGT".repeat(5000))).concat());
    let command = "score --model tkf91 --tree star.nwk --data";
    folder.refuses(
        &format!("{command} long.fa --corner-cutting none"),
        &["8.0e12 cells", "--corner-cutting sum"],
    );
    folder.refuses(&format!("{command} three.fa --time 0"), &["cannot produce", "length 0"]);
    folder.refuses(&format!("{command} three.fa --band 3 --corner-cutting max"), &["band"]);
    folder.refuses(&format!("{command} three.fa --times-out times.tsv"), &["--tree-out"]);
    folder.refuses(&format!("{command} three.fa --alignment exact"), &["three.fa:1", "not aligned"]);
    folder.refuses(&format!("{command} three.fa --set lambda=0.1"), &["`extend`"]);
    folder.refuses(
        "counts --model affine --tree star.nwk --data three.fa --recursion reduced",
        &["Song's condition fails"],
    );
    folder.refuses("ehmm --model tkf91 --tree star.nwk --sum-out a,b,c", &["star.nwk", "summed out"]);
    folder.refuses("ehmm --model tkf91 --tree star.nwk --sum-out z", &["no leaf `z`"]);
    folder.write("bare.nwk", "(a,b:1);");
    folder.refuses("ehmm --model tkf91 --tree bare.nwk", &["`a` has no length", "--time"]);
    for usage in ["--epsilon 1", "--epsilon 0.1 --pairing all", "--corner-cutting diagonal"] {
        folder.expect(2, &format!("{command} three.fa {usage}"));
    }
    for usage in ["--samples 2", "--species a,b", "--data three.fa --recursion full"] {
        folder.expect(2, &format!("ehmm --model tkf91 --tree star.nwk {usage}"));
    }
}
