//! Moves that add or remove a run of residues in some connected inner nodes.
//!
//! A node's run may be copied to a neighbour on whose side its columns have no leaf. That moves an insertion up the
//! tree, or a deletion down it, and a whole gap moves in one step. A run may also be born that reaches no leaf.
//! Either way the proposal spreads on to further nodes, most readily along short branches. The reverse move takes
//! the run out of all those nodes.

use rand::RngExt;

use super::family::UP;
use super::linked::{HEAD, HIDDEN, NONE, Residue, TAIL};
use super::metropolis::{Metropolis, Penalty, finite};
use crate::random::choose;

/// The probability that a copy goes first among the residues that it could go between, and that it goes last.
const AT_AN_END: f64 = 0.35;

/// The most parts of one run that are tried in a sweep, beside the whole.
const MOST_PARTS: usize = 8;

/// The probability that a run which is born goes on after each residue.
const EXTENSION: f64 = 0.6;

/// The least probability of proposing a birth between two residues, and that beside a gap.
const LEAST_BIRTH: f64 = 0.002;
const BIRTH_AT_A_GAP: f64 = 0.3;

/// The run of the present move, in one node.
#[derive(Clone, Copy)]
struct Site {
    node: usize,
    /// The port by which the proposal came. It is [`UP`] at the node where a run is born.
    port: usize,
    ends: [u32; 2],
}

/// Room to work in.
#[derive(Default)]
pub(super) struct Runs {
    sites: Vec<Site>,
    length: usize,
    /// Whether the first site is a copy of a neighbour's run, and was not born.
    has_source: bool,
    residues: Vec<u32>,
    /// The places in `residues` at which the leaves of the columns change.
    boundaries: Vec<usize>,
}

/// The probability that a copy takes this slot of so many.
fn slot_probability(slot: usize, slots: usize) -> f64 {
    (1.0 - 2.0 * AT_AN_END) / slots as f64 + AT_AN_END * (f64::from(slot == 0) + f64::from(slot + 1 == slots))
}

impl Runs {
    /// Tries to change which of a node's residues the neighbour at a port has.
    pub fn copy_or_remove(&mut self, chain: &mut Metropolis<'_>, node: usize, port: usize) {
        let neighbour = chain.target.family.nodes[node].neighbours[port].node;
        let mut residue = chain.history.sequences[node][HEAD].next;
        while residue != TAIL {
            let (own, other) = (&chain.history.sequences[node], &chain.history.sequences[neighbour]);
            // These moves leave this test's verdicts as they are, so each has the same chance as its reverse.
            let is_needed = |residue: u32| match own.link(residue, port) {
                NONE => chain.target.family.nodes[neighbour].is_missing(own[residue].place),
                _ if port == UP => own[residue].has_leaf_outside,
                below => other[below].has_leaf_below,
            };
            while residue != TAIL && is_needed(residue) {
                residue = own[residue].next;
            }
            self.residues.clear();
            while residue != TAIL && !is_needed(residue) {
                self.residues.push(residue);
                residue = own[residue].next;
            }
            if !self.residues.is_empty() {
                self.try_parts(chain, node, port);
            }
        }
    }

    /// Tries all of `residues`, and then some parts. Most events begin and end where the columns' leaves change.
    fn try_parts(&mut self, chain: &mut Metropolis<'_>, node: usize, port: usize) {
        let (count, sequence) = (self.residues.len(), &chain.history.sequences[node]);
        let columns = &chain.target.family.columns;
        let pattern = |at: usize| columns.get(sequence[self.residues[at]].column as usize).map(|c| c.pattern);
        self.boundaries.clear();
        self.boundaries.extend((0..=count).filter(|&at| at % count == 0 || pattern(at - 1) != pattern(at)));
        self.toggle(chain, (node, port), self.residues[0], count);
        let pieces = self.boundaries.len() - 1;
        for _ in 0..(count / 2 + pieces - 1).min(MOST_PARTS) {
            let random = &mut chain.random;
            let (piece, cut) = (random.random_range(0..pieces), random.random_range(1..count));
            let [a, b] = match random.random_range(0..if pieces > 1 { 8 } else { 4 }) {
                0 => [0, cut],
                1 => [cut, count],
                2 => [cut - random.random_range(0..2), cut + random.random_range(0..2)],
                3 => [cut, random.random_range(0..=count)],
                4 | 5 => [self.boundaries[piece], self.boundaries[piece + 1]],
                _ => [self.boundaries[piece], self.boundaries[random.random_range(0..=pieces)]],
            };
            if (1..count).contains(&a.abs_diff(b)) {
                self.toggle(chain, (node, port), self.residues[a.min(b)], a.abs_diff(b));
            }
        }
        // Where the rest of the tree is missing, a run is as long as the missing stretch, and any part may be an insertion.
        let middle = chain.history.sequences[node][self.residues[count / 2]].place;
        if port == UP && count > 2 * MOST_PARTS && chain.target.family.is_alone(node, middle) {
            for _ in 0..count / 2 {
                let first = chain.random.random_range(0..count);
                let length = 1 + (0..).take_while(|_| chain.random.random::<f64>() < EXTENSION).count();
                if first + length <= count {
                    self.toggle(chain, (node, port), self.residues[first], length);
                }
            }
        }
    }

    /// Proposes a copy of a run if the neighbour has none of it, and its removal if the neighbour has all.
    fn toggle(
        &mut self,
        chain: &mut Metropolis<'_>,
        (node, port): (usize, usize),
        first: u32,
        length: usize,
    ) {
        self.sites.clear();
        (self.length, self.has_source) = (length, true);
        match self.follow(chain, node, port, first) {
            Some(true) if self.gather(chain) => self.judge(chain, false, 0.0),
            Some(false) => {
                let last = chain.history.sequences[node].run(first, length).last().unwrap_or(first);
                self.copy(chain, node, port, [first, last]);
                self.spread(chain);
                self.judge(chain, true, 0.0);
            }
            _ => {}
        }
    }

    /// Tries to add or remove residues that arise at a node and reach no leaf, between each two of its others.
    pub fn bear_or_remove(&mut self, chain: &mut Metropolis<'_>, node: usize) {
        let (target, ports) = (chain.target, chain.target.family.ports(node));
        let all_open: f64 =
            ports.clone().map(|port| target.openings[target.family.branch(node, port)]).product();
        let (usual, mut before) = ((2.0 * all_open).clamp(LEAST_BIRTH, 1.0), HEAD);
        let mut follows_gap = true;
        while before != TAIL {
            let sequence = &chain.history.sequences[node];
            let (mut after, mut count) = (sequence[before].next, 0);
            while sequence.link(after, UP) == NONE && !sequence[after].has_leaf_below {
                (after, count) = (sequence[after].next, count + 1);
            }
            let is_in_gap = after == TAIL || ports.clone().any(|port| sequence.link(after, port) == NONE);
            let chance = if follows_gap || is_in_gap { usual.max(BIRTH_AT_A_GAP) } else { usual };
            if count > 0 || chain.random.random::<f32>() < chance as f32 {
                self.try_between(chain, node, before, count, chance);
            }
            (before, follows_gap) = (after, is_in_gap);
        }
    }

    /// There are `count` such residues after `before`. Where there are none, a birth is tried with this `chance`.
    fn try_between(
        &mut self,
        chain: &mut Metropolis<'_>,
        node: usize,
        before: u32,
        count: usize,
        chance: f64,
    ) {
        // The odds of choosing the death of a run over choosing its birth, beside so many `others`.
        let log_odds = |others: usize, start: usize, length: usize| {
            let birth = if others == 0 { chance } else { 0.5 / (others + 1) as f64 };
            let death = 0.5 / ((others + length) * (others + length - start)) as f64;
            (death / (birth * (1.0 - EXTENSION))).ln() - (length - 1) as f64 * EXTENSION.ln()
        };
        self.sites.clear();
        self.has_source = false;
        let is_birth = count == 0 || chain.random.random();
        let start = chain.random.random_range(0..count + usize::from(is_birth));
        let before = chain.history.sequences[node].run(before, start + 1).last().unwrap_or(before);
        if is_birth {
            self.length = 1;
            while chain.random.random::<f64>() < EXTENSION {
                self.length += 1;
            }
            let mut last = before;
            for _ in 0..self.length {
                let letter = draw_letter(chain, node, UP, None);
                let residue = Residue {
                    column: HIDDEN,
                    place: HIDDEN,
                    state: chain.weights.states.first_match(),
                    letter,
                    ..Residue::default()
                };
                last = chain.history.sequences[node].insert_after(last, residue);
            }
            self.sites.push(Site {
                node,
                port: UP,
                ends: [chain.history.sequences[node][before].next, last],
            });
            self.spread(chain);
            self.judge(chain, true, log_odds(count, start, self.length));
        } else {
            self.length = chain.random.random_range(1..=count - start);
            let sequence = &chain.history.sequences[node];
            let last = sequence.run(before, self.length + 1).last().unwrap_or(before);
            self.sites.push(Site { node, port: UP, ends: [sequence[before].next, last] });
            if self.gather(chain) {
                self.judge(chain, false, log_odds(count - self.length, start, self.length));
            }
        }
    }

    /// Whether a neighbour has the run that begins at `first`, in which case it becomes a site. `None` if it has
    /// only a part, or has other residues within it.
    fn follow(&mut self, chain: &Metropolis<'_>, node: usize, port: usize, first: u32) -> Option<bool> {
        let neighbour = chain.target.family.nodes[node].neighbours[port];
        let (own, other) = (&chain.history.sequences[node], &chain.history.sequences[neighbour.node]);
        let mut copies = own.run(first, self.length).map(|residue| own.link(residue, port));
        let first = copies.next()?;
        if first == NONE {
            return copies.all(|copy| copy == NONE).then_some(false);
        }
        let last = copies.try_fold(first, |last, copy| (copy == other[last].next).then_some(copy))?;
        self.sites.push(Site { node: neighbour.node, port: neighbour.back, ends: [first, last] });
        Some(true)
    }

    /// Finds the other sites of a run. Returns false if no single move could have put it there.
    fn gather(&mut self, chain: &Metropolis<'_>) -> bool {
        let mut next = 0;
        while let Some(&Site { node, port: source, ends }) = self.sites.get(next) {
            let mut onward = chain.target.family.ports(node).filter(|&port| port != source);
            if onward.any(|port| self.follow(chain, node, port, ends[0]).is_none()) {
                return false;
            }
            next += 1;
        }
        true
    }

    /// Copies a new run on to further nodes, at random.
    fn spread(&mut self, chain: &mut Metropolis<'_>) {
        let (family, mut next) = (chain.target.family, 0);
        while let Some(&Site { node, port: source, ends }) = self.sites.get(next) {
            for port in family.ports(node).filter(|&port| port != source) {
                let is_inner = family.nodes[family.nodes[node].neighbours[port].node].leaf.is_none();
                if is_inner && chain.random.random::<f64>() < chain.target.spreads[family.branch(node, port)]
                {
                    self.copy(chain, node, port, ends);
                }
            }
            next += 1;
        }
    }

    /// Copies a run to a neighbour, somewhere among the neighbour's own residues in that gap.
    fn copy(&mut self, chain: &mut Metropolis<'_>, node: usize, port: usize, ends: [u32; 2]) {
        let neighbour = chain.target.family.nodes[node].neighbours[port];
        let in_neighbour = |flank| chain.history.sequences[node].link(flank, port);
        let [left, right] = chain.history.flanks(node, port, ends).map(in_neighbour);
        let other = &chain.history.sequences[neighbour.node];
        let slots = 1 + other.after(left).take_while(|&residue| residue != right).count();
        let slot = match slots {
            1 => 0,
            _ => choose((0..slots).map(|slot| slot_probability(slot, slots)), &mut chain.random),
        };
        let before = other.run(left, slot + 1).last().unwrap_or(left);
        let state = chain.weights.states.first_match();
        let (mut original, mut last) = (ends[0], before);
        for _ in 0..self.length {
            let source = chain.history.sequences[node][original];
            let (letter, is_seen) = (Some(source.letter), source.has_leaf_below || source.has_leaf_outside);
            let copy = Residue {
                state,
                letter: draw_letter(chain, neighbour.node, neighbour.back, letter),
                has_leaf_below: is_seen && port == UP,
                has_leaf_outside: is_seen && port != UP,
                ..source
            };
            last = chain.history.sequences[neighbour.node].insert_after(last, copy);
            chain.history.sequences[neighbour.node].set_link(last, neighbour.back, original);
            chain.history.sequences[node].set_link(original, port, last);
            original = source.next;
        }
        let first = chain.history.sequences[neighbour.node][before].next;
        self.sites.push(Site { node: neighbour.node, port: neighbour.back, ends: [first, last] });
    }

    /// Takes the run out of its sites, or puts it back. Its own links are kept.
    fn set_present(&self, chain: &mut Metropolis<'_>, is_present: bool) {
        for &Site { node, ends: [first, last], .. } in &self.sites {
            let sequence = &mut chain.history.sequences[node];
            let (before, after) = (sequence[first].previous, sequence[last].next);
            if is_present {
                (sequence[before].next, sequence[after].previous) = (first, last);
                sequence.length += self.length;
            } else {
                sequence.join(before, after);
                sequence.length -= self.length;
            }
        }
        let Site { node, port, ends: [mut residue, _] } = self.sites[0];
        let source = chain.target.family.nodes[node].neighbours[port];
        for _ in (0..self.length).filter(|_| self.has_source) {
            let original = chain.history.sequences[node].link(residue, port);
            let link = if is_present { residue } else { NONE };
            chain.history.sequences[source.node].set_link(original, source.back, link);
            residue = chain.history.sequences[node][residue].next;
        }
    }

    /// Keeps or removes the run, which is in its sites, and is either `new` or up for removal. `log_odds` are those
    /// of choosing to remove it over choosing to add it.
    fn judge(&mut self, chain: &mut Metropolis<'_>, is_new: bool, log_odds: f64) {
        let log_proposal = self.list_windows(chain);
        let further = chain.penalty.map_or(0, |penalty| self.distance(chain, penalty));
        let with = match is_new && self.enters_missing(chain) {
            true => f64::NEG_INFINITY,
            false => chain.log_weight_of_windows() + self.log_weight_at_origin(chain),
        };
        self.set_present(chain, false);
        let (gain, sign) = (with - chain.log_weight_of_windows(), if is_new { 1 } else { -1 });
        let signed = |value: f64| sign as f64 * value;
        let is_accepted = chain.accepts(signed(gain), sign * further, signed(log_odds - log_proposal));
        if is_accepted == is_new {
            self.set_present(chain, true);
        } else {
            self.sites
                .iter()
                .for_each(|site| chain.history.sequences[site.node].recycle(site.ends[0], self.length));
        }
        if is_accepted {
            chain.complete_move();
        }
    }

    /// Whether the run has spread to a node that is missing some of its columns, and so cannot hold it.
    fn enters_missing(&self, chain: &Metropolis<'_>) -> bool {
        self.sites.iter().any(|&Site { node, ends, .. }| {
            let (own, sequence) = (&chain.target.family.nodes[node], &chain.history.sequences[node]);
            !own.missing.is_empty()
                && sequence.run(ends[0], self.length).any(|at| own.is_missing(sequence[at].place))
        })
    }

    /// Lists the windows that the run is in. Returns the logarithm of the probability that a proposal to add it gives
    /// it these sites, slots and letters.
    fn list_windows(&self, chain: &mut Metropolis<'_>) -> f64 {
        let (family, mut log_proposal) = (chain.target.family, 0.0);
        chain.windows.clear();
        for (index, &Site { node, port: source, ends }) in self.sites.iter().enumerate() {
            let (sequence, is_copy) = (&chain.history.sequences[node], index > 0 || self.has_source);
            for port in family.ports(node) {
                let has_spread = port != source && sequence.link(ends[0], port) != NONE;
                if !has_spread {
                    chain.windows.push(chain.history.window(node, port, ends));
                }
                if port != source && family.nodes[family.nodes[node].neighbours[port].node].leaf.is_none() {
                    let spread = chain.target.spreads[family.branch(node, port)];
                    log_proposal += if has_spread { spread } else { 1.0 - spread }.ln();
                }
            }
            if is_copy {
                let [left, right] = chain.history.flanks(node, source, ends);
                let earlier = sequence.after(left).take_while(|&residue| residue != ends[0]).count();
                let later = sequence.after(ends[1]).take_while(|&residue| residue != right).count();
                if earlier + later > 0 {
                    log_proposal += slot_probability(earlier, earlier + later + 1).ln();
                }
            }
            let from = &chain.history.sequences[family.nodes[node].neighbours[source].node];
            for residue in sequence.run(ends[0], if chain.has_letters { self.length } else { 0 }) {
                let original = is_copy.then(|| from[sequence.link(residue, source)].letter);
                let mut weights = letter_weights(chain, node, source, original);
                let total: f64 = weights.clone().sum();
                log_proposal +=
                    (weights.nth(usize::from(sequence[residue].letter)).unwrap_or(0.0) / total).ln();
            }
        }
        log_proposal
    }

    /// What the run adds to the logarithm of the weight beside its windows: at the root, and by moving its origin.
    fn log_weight_at_origin(&self, chain: &Metropolis<'_>) -> f64 {
        let (target, first) = (chain.target, self.sites[0]);
        let top = self.sites.iter().fold(first, |top, &site| if site.node < top.node { site } else { top });
        let (sequence, root) = (&chain.history.sequences[top.node], &chain.weights.root);
        let mut total = if top.node == 0 { self.length as f64 * root.extend().ln() } else { 0.0 };
        let source = target.family.nodes[first.node].neighbours[first.port].node;
        for residue in sequence.run(top.ends[0], self.length).map(|residue| &sequence[residue]) {
            if chain.has_letters && top.node == 0 {
                total += root.frequencies()[usize::from(residue.letter)].ln();
            } else if !chain.has_letters && residue.has_leaf_below {
                let log = |node| finite(target.origin_logs[target.family.origin(residue.column, node)]);
                total += log(top.node) - log(source);
            }
        }
        total
    }

    /// What the run adds to the distance.
    fn distance(&self, chain: &Metropolis<'_>, penalty: Penalty<'_>) -> i64 {
        let of_site = |&Site { node, ends: [first, last], .. }: &Site| {
            let sequence = &chain.history.sequences[node];
            let [before, after] =
                [sequence[first].previous, sequence[last].next].map(|at| sequence[at].column);
            let (mut previous, mut distance) = (before, -Penalty::of_neighbours(before, after));
            for column in sequence.run(first, self.length).map(|residue| sequence[residue].column) {
                distance += penalty.of_residue(node, column) + Penalty::of_neighbours(previous, column);
                previous = column;
            }
            distance + Penalty::of_neighbours(previous, after)
        };
        self.sites.iter().map(of_site).sum()
    }
}

/// The weights with which a letter is proposed for a new residue, given that of its `original` through a port.
fn letter_weights(
    chain: &Metropolis<'_>,
    node: usize,
    port: usize,
    original: Option<u16>,
) -> impl Iterator<Item = f64> + Clone {
    let (weights, size) = (&chain.weights, chain.weights.residues());
    let (arising, branch) = (weights.arising(node), chain.target.family.branch(node, port));
    let changes = move |above, below| {
        weights.entry(above, below).map_or(0.0, |entry| weights.branch(branch).substitution[entry])
    };
    // Every letter keeps some chance, so that every run can be removed.
    (0..size).map(move |letter| {
        1e-30
            + match original.map(usize::from) {
                None => arising[letter],
                Some(above) if port == UP => changes(above, letter),
                Some(below) => (arising[letter] + 1e-3) * changes(letter, below),
            }
    })
}

fn draw_letter(chain: &mut Metropolis<'_>, node: usize, port: usize, original: Option<u16>) -> u16 {
    if !chain.has_letters {
        return 0;
    }
    let weights = Vec::from_iter(letter_weights(chain, node, port, original));
    choose(weights.iter().copied(), &mut chain.random) as u16
}
