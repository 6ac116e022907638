//! Machine Boss JSON.
//!
//! There, transitions emit and states do not, and a silent transition must lead to a later state. So each
//! emitting state becomes two: all the "after" states come first, and lead silently to the "before" states.

use serde_json::{Value, json};

use super::Exported;
use crate::dp::PairMachine;
use crate::model::Compiled;
use crate::seq::Column;

pub(super) fn write(model: &Compiled, machine: &PairMachine) -> Exported {
    let letters = model.alphabet.residues();
    let id = |side: &str, state: usize| json!([side, model.state_name(machine.original(state)), state]);
    let onward = |from: usize| -> Vec<Value> {
        let targets =
            (0..machine.states()).map(|to| (id("before", to), to)).chain([(json!("END"), machine.end())]);
        targets
            .filter(|&(_, to)| machine.transition(from, to) > 0.0)
            .map(|(id, to)| json!({"to": id, "weight": machine.transition(from, to)}))
            .collect()
    };
    let emitting = |state: usize| -> Vec<Value> {
        let (to, weights, mut all) = (id("after", state), machine.emission(state), Vec::new());
        for (code, letter) in letters.iter().enumerate() {
            match machine.column(state) {
                Column::Delete => all.push(json!({"to": to, "in": letter, "weight": weights[code]})),
                Column::Insert => all.push(json!({"to": to, "out": letter, "weight": weights[code]})),
                Column::Match => {
                    for (below, weight) in letters.iter().zip(&weights[code * machine.codes()..]) {
                        all.push(json!({"to": to, "in": letter, "out": below, "weight": weight}));
                    }
                }
            }
        }
        all.into_iter().filter(|transition| transition["weight"] != 0.0).collect()
    };
    let line = |id: Value, transitions: Vec<Value>| format!("{},\n", json!({"id": id, "trans": transitions}));
    let mut lines = line(json!("START"), onward(machine.start()));
    lines.extend((0..machine.states()).map(|state| line(id("after", state), onward(state))));
    lines.extend((0..machine.states()).map(|state| line(id("before", state), emitting(state))));
    Exported::new(
        format!("{{\"state\": [\n{lines}{}\n]}}\n", json!({"id": "END"})),
        &["the null states, which are summed into the transitions; the root; and ambiguity codes"],
        "boss FILE --input-fasta ancestor.fa --output-fasta descendant.fa --loglike",
    )
}
