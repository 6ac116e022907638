//! The composition against Song's tables, and against sums over ancestors by the pair engine.

use ndarray::Array2;

use super::Form::{Collapsed, Inflated};
use super::*;
use crate::Model;
use crate::dp::{
    CellFilter, Engine, Envelope, Lattice, LatticeTask, PairMachine, PairTask, Symbol, coefficient,
};
use crate::io::Text;
use crate::machine::{END, EliminatedMachine, Extent, Routes, START};
use crate::model::Compiled;
use crate::seq::Alphabet;
use crate::testing::{assert_close, random_model};
use crate::tree::Tree;

struct Case {
    model: Compiled,
    tree: Tree,
    weights: Vec<Vec<f64>>,
}

impl Case {
    fn new(model: &Model, newick: &str) -> Self {
        let alphabet = model.likely_alphabet();
        let frequencies = crate::model::substitution::usual_frequencies(&alphabet);
        let model = model.with_root(1.5, frequencies).compile(&alphabet, true).unwrap();
        let tree = Tree::from_newick(&Text::new("tree", newick)).unwrap();
        let evaluator = model.at(&model.values).unwrap();
        let weights =
            tree.nodes.iter().map(|node| evaluator.weights(node.length.unwrap_or(1.0)).unwrap()).collect();
        Self { weights, tree, model }
    }

    /// A root that is observed is taken as given.
    fn with<T>(
        &self,
        subtree: Subtree,
        form: Form,
        work: impl FnOnce(&Pruning<'_>, &EliminatedMachine<'_>) -> T,
    ) -> T {
        let weigh = |node: usize| BranchWeights::new(&self.model, &self.weights[node]).unwrap();
        let branches: Vec<_> = subtree.nodes[1..].iter().map(|below| weigh(below.node)).collect();
        let transducer = Transducer::of_model(&self.model).unwrap();
        let transducers = vec![&transducer; branches.len()];
        let (most, _) = size::estimate(&subtree, &transducers);
        let composition = &Composition::new(subtree, &transducers, form, usize::MAX).unwrap();
        assert!(composition.graph.tape_sets.len() as f64 <= most);
        let root = &match composition.subtree.nodes[0].tape {
            Some(_) => RootWeights::given(self.model.alphabet.size()),
            None => RootWeights::joint(&self.model, &self.weights[0]),
        };
        let weighted = WeightedComposition { composition, root, branches: branches.iter().collect() };
        let symbols = self.model.symbols();
        let emissions = Pruning::new(&weighted, vec![&symbols; composition.subtree.tapes()]);
        let plan = composition.plan_elimination(Extent::Cycles, usize::MAX).unwrap();
        work(&emissions, &plan.with_weights(emissions.edge_weights(), Routes::Summed).unwrap())
    }

    fn whole(&self, observed: &[usize]) -> Subtree {
        Subtree::whole(&self.tree, observed)
    }

    fn log_likelihood(&self, subtree: Subtree, form: Form, tapes: &[Vec<Symbol>]) -> f64 {
        let lattice = &Lattice::from_filter(tapes, &CellFilter::WHOLE, usize::MAX).unwrap().unwrap();
        self.with(subtree, form, |emissions, machine| {
            LatticeTask { machine, emissions, lattice, engine: Engine::Vector }.log_likelihood().unwrap()
        })
    }

    /// P(descendant | ancestor) on the branch above a node, by the pair engine.
    fn pair(&self, node: usize, ancestor: &[Symbol], descendant: &[Symbol]) -> f64 {
        let machine = &PairMachine::new(self.model.machine(&self.weights[node]), &self.model.codes).unwrap();
        let codes = |tape: &[Symbol]| tape.iter().map(|&code| code as u8).collect::<Vec<_>>();
        let (ancestor, descendant) = (&codes(ancestor), &codes(descendant));
        let envelope = &Envelope::full(ancestor.len(), descendant.len());
        Engine::Plain.log_likelihood(PairTask { machine, ancestor, descendant, envelope }).exp()
    }
}

fn models() -> [Model; 3] {
    [Model::load("tkf91").unwrap(), Model::load("affine").unwrap(), random_model(0, "xyz")]
}

#[test]
fn with_every_node_observed_the_branches_multiply() {
    let tapes = [vec![0, 1, 2], vec![1, 1], vec![2, 0, 1], vec![], vec![0, 2]];
    for model in models() {
        let case = Case::new(&model, "((a:0.2,b:0.5):0.3,c:0.4);");
        let branch =
            |node: usize| case.pair(node, &tapes[case.tree.nodes[node].parent.unwrap()], &tapes[node]).ln();
        for form in [Inflated, Collapsed] {
            let total = case.log_likelihood(case.whole(&[0, 1, 2, 3, 4]), form, &tapes);
            assert_close(total, (1..5).map(branch).sum(), 1e-12);
        }
    }
}

#[test]
fn a_hidden_node_is_the_sum_over_its_sequences() {
    let case = Case::new(&random_model(1, "xy"), "((a:0.2,b:0.5):0.3);");
    let tapes = [vec![1], vec![0], vec![1, 0]];
    let mut sums = vec![0.0];
    for length in 0..=9 {
        let term = |bits: u32| {
            let inner: Vec<Symbol> = (0..length).map(|at| bits >> at & 1).collect();
            case.pair(1, &tapes[0], &inner)
                * case.pair(2, &inner, &tapes[1])
                * case.pair(3, &inner, &tapes[2])
        };
        sums.push(sums[sums.len() - 1] + (0..1 << length).map(term).sum::<f64>());
    }
    let total = case.log_likelihood(case.whole(&[0, 2, 3]), Inflated, &tapes).exp();
    // The terms fall faster than by halves, so the rest is less than the last.
    let (rest, last) = (total - sums[10], sums[10] - sums[9]);
    assert!(0.0 < rest && rest < last && last < 1e-4 * total, "{total} {sums:?}");
}

#[test]
fn the_forms_agree_and_summing_out_a_leaf_removes_its_branch() {
    let tapes = [vec![0, 1, 2], vec![1, 1], vec![2, 0, 1, 1]];
    for model in models() {
        for (newick, leaves) in [("((a:0.2,b:0.5):0.3,c:0.4);", [2, 3, 4]), ("(a:0.2,b:0,c:0.4);", [1, 2, 3])]
        {
            let case = Case::new(&model, newick);
            let of_form = |form| case.log_likelihood(case.whole(&leaves), form, &tapes);
            assert_close(of_form(Collapsed), of_form(Inflated), 1e-12);
            for kept in [[leaves[0], leaves[2]], [leaves[0], leaves[1]]] {
                let of_pair = |subtree| case.log_likelihood(subtree, Inflated, &tapes[..2]);
                assert_close(of_pair(case.whole(&kept)), of_pair(Subtree::pruned(&case.tree, &kept)), 1e-12);
            }
        }
    }
}

/// Song's equation 23, for one branch of TKF91: β, a, b and c.
fn song_terms(lambda: f64, mu: f64, time: f64) -> [f64; 4] {
    let drift = ((lambda - mu) * time).exp();
    let (beta, c) = ((1.0 - drift) / (mu - lambda * drift), (-mu * time).exp());
    [beta, mu * beta / (1.0 - c), lambda * beta, c]
}

fn song_case() -> (Case, [f64; 2], [[f64; 4]; 2]) {
    let mut model = Model::load("tkf91").unwrap().with_alphabet(&Alphabet::Dna).unwrap();
    let (lambda, mu) = (0.5, 0.8);
    for (name, values) in [("lambda", &[lambda][..]), ("mu", &[mu]), ("pi", &[0.1, 0.2, 0.3, 0.4])] {
        model.set(name, values).unwrap();
    }
    (Case::new(&model, "(a:0.2,b:0.3);"), [lambda, mu], [0.2, 0.3].map(|time| song_terms(lambda, mu, time)))
}

#[test]
fn the_collapsed_machine_is_songs_table_2() {
    let (case, [lambda, mu], [[_, a1, b1, c1], [_, a2, b2, c2]]) = song_case();
    let (gamma, not) = (lambda / mu, |x: f64| 1.0 - x);
    // Each row is its entries under ψ5, ψ6 and ψ7, and the factor that its other entries share.
    let table = [
        ("START", [0.0, b2, not(b2) * b1], not(b1) * not(b2)),
        ("D D", [not(a2), 0.0, a2 * not(a1)], a1 * a2),
        ("D M", [b2, 0.0, not(a1) * not(b2)], a1 * not(b2)),
        ("M D", [0.0, not(a2), a2 * b1], a2 * not(b1)),
        ("M M", [0.0, b2, not(b2) * b1], not(b1) * not(b2)),
        ("D I", [b2, 0.0, not(a1) * not(b2)], a1 * not(b2)),
        ("M I", [0.0, b2, not(b2) * b1], not(b1) * not(b2)),
        ("I W", [0.0, 0.0, b1], not(b1)),
    ];
    case.with(case.whole(&[1, 2]), Collapsed, |emissions, _| {
        let composition = emissions.machine.composition;
        let states = composition.graph.tape_sets.len();
        let mut weights = Array2::<f64>::zeros((states, states));
        for (&(from, to), weight) in composition.graph.edges.iter().zip(emissions.edge_weights()) {
            weights[[from as usize, to as usize]] += weight;
        }
        // Song has no state in which both wait, and his ψ6 also serves before the first residue.
        let name = |state| composition.state_name(&case.model, state).replace("START I", "M I");
        let waiting = (0..states).find(|&state| name(state) == "W W").unwrap();
        assert_eq!(states, 11);
        for from in (0..states).filter(|&from| from != END && from != waiting) {
            let &(_, [five, six, seven], shared) = table.iter().find(|row| row.0 == name(from)).unwrap();
            let births =
                [not(c1) * not(c2), not(c1) * c2, c1 * not(c2), c1 * c2].map(|fate| gamma * shared * fate);
            let expected = births.into_iter().chain([five, six, seven, not(gamma) * shared]);
            for (target, expected) in table[1..].iter().map(|row| row.0).chain(["END"]).zip(expected) {
                let targets = (START..states).filter(|&to| name(to) == target);
                let routes =
                    targets.map(|to| weights[[from, to]] + weights[[from, waiting]] * weights[[waiting, to]]);
                assert_close(routes.sum(), expected, 1e-14);
            }
        }
    });
}

#[test]
fn the_coefficients_are_songs_equations_25_and_26() {
    let (case, [lambda, mu], [[beta1, _, _, c1], [beta2, _, _, c2]]) = song_case();
    let (first, second, loops) = (0.2, 0.4, 1.0 - lambda * mu * beta1 * beta2);
    let single = |a: f64, b: f64| (lambda * b + lambda * a * (1.0 - (lambda + mu) * b)) / loops;
    let (together, no_births) =
        (first * second * (1.0 - (-0.5f64).exp()), (1.0 - lambda * beta1) * (1.0 - lambda * beta2));
    let apart = (1.0 - c1 * c2) * no_births + (1.0 - mu * beta1) * (1.0 - mu * beta2) - loops;
    let both = lambda / (mu * loops) * (c1 * c2 * no_births * together + first * second * apart);
    case.with(case.whole(&[1, 2]), Inflated, |emissions, machine| {
        for (tapes, expected) in
            [(1, single(beta1, beta2) * first), (2, single(beta2, beta1) * second), (3, both)]
        {
            assert_close(coefficient(machine, emissions, tapes, &[1, 3]), expected, 1e-14);
        }
    });
}
