//! A whole fit on aligned pairs beside one `score`, as the data grow to a million pairs.

mod common;

use common::{Result, peak_memory, run, scenario};

const PROGRAM: &str = env!("CARGO_BIN_EXE_branchhmm");

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    println!(
        "| model | pairs | `score`, seconds | `train`, seconds | `train` over `score` | `train`, peak MB |"
    );
    println!("| --- | --- | --- | --- | --- | --- |");
    for pairs in [1000, 10_000, 100_000, 1_000_000] {
        scenario("long-indel", &[], &[0.5], (pairs, 300), 1)?.write_folder(folder.path().join("sims"))?;
        for model in
            ["affine", "tkf91", "mixture"].into_iter().filter(|&model| model == "affine" || pairs == 10_000)
        {
            let [score, train] = ["score", "train"]
                .map(|command| [command, "--model", model, "--data", "sims", "--threads", "1"]);
            let mut best = [f64::INFINITY; 2];
            for _ in 0..(1_000_000 / pairs).clamp(2, 5) {
                for (best, arguments) in best.iter_mut().zip([&score, &train]) {
                    *best = best.min(run(PROGRAM, arguments, folder.path())?);
                }
            }
            let ([scoring, training], peak) = (best, peak_memory(PROGRAM, &train, folder.path())? / 1e6);
            println!(
                "| `{model}` | {pairs} | {scoring:.3} | {training:.3} | {:.2} | {peak:.0} |",
                training / scoring
            );
        }
    }
    Ok(())
}
