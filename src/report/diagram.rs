//! The machine as written, with its states on a circle.

use std::f64::consts::TAU;

use crate::machine::{END, START};
use crate::model::Compiled;
use crate::model::format::State;
use crate::text::escape;
use crate::text::significant;

type Point = [f64; 2];

const NODE_RADIUS: f64 = 19.0;
const LABEL_CLEARANCE: f64 = 17.0;

fn between(a: Point, b: Point, share: f64) -> Point {
    [a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])]
}

/// The point at `distance` from `from`, towards `to`.
fn towards(from: Point, to: Point, distance: f64) -> Point {
    between(from, to, distance / (to[0] - from[0]).hypot(to[1] - from[1]))
}

fn written([x, y]: Point) -> String {
    format!("{x:.1} {y:.1}")
}

/// The states in the order of a walk that always takes the likeliest new state, so that busy arrows are short.
fn ring_order(model: &Compiled, weights: &[f64]) -> Vec<usize> {
    let mut arrows = model.arrows(weights);
    arrows.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    let mut order = vec![END, START];
    while order.len() < model.topology.names.len() {
        let next = order
            .iter()
            .rev()
            .find_map(|&from| arrows.iter().find(|arrow| arrow.from == from && !order.contains(&arrow.to)));
        order.extend(
            next.map(|arrow| arrow.to)
                .or((0..model.topology.names.len()).find(|state| !order.contains(state))),
        );
    }
    order
}

pub(super) fn draw(model: &Compiled, weights: &[f64]) -> String {
    let order = ring_order(model, weights);
    let radius = (order.len() as f64 * 19.0).max(160.0);
    let mut places = vec![[0.0; 2]; order.len()];
    for (rank, &state) in order.iter().enumerate() {
        let angle = TAU * (0.5 + (rank as f64 - 0.5) / order.len() as f64);
        places[state] = [radius * angle.cos(), radius * angle.sin()];
    }
    let (mut lines, mut labels) = (String::new(), String::new());
    let (arrows, mut taken) = (model.arrows(weights), places.clone());
    for (index, arrow) in arrows.iter().enumerate() {
        let (from, to) = (places[arrow.from], places[arrow.to]);
        let twins =
            arrows[..index].iter().filter(|other| (other.from, other.to) == (arrow.from, arrow.to)).count()
                as f64;
        let aside = |point: Point, along: Point, share: f64| {
            [point[0] - share * along[1], point[1] + share * along[0]]
        };
        let controls = if arrow.from == arrow.to {
            let (out, length) = (towards(from, [0.0; 2], -58.0), 30.0 / radius);
            [aside(out, from, length), aside(out, from, -length)]
        } else {
            // Every arrow bends to its own right, so that opposite ones stay apart.
            let bend = |share| {
                aside(between(from, to, share), [to[0] - from[0], to[1] - from[1]], 0.1 + 0.12 * twins)
            };
            [bend(0.33), bend(0.67)]
        };
        let (start, end) =
            (towards(from, controls[0], NODE_RADIUS), towards(to, controls[1], NODE_RADIUS + 7.0));
        let head = [
            towards(to, end, NODE_RADIUS),
            aside(end, [to[0] - end[0], to[1] - end[1]], 0.15),
            aside(end, [to[0] - end[0], to[1] - end[1]], -0.15),
        ];
        let (colour, width) = if arrow.to == END {
            ("#c9d1d9", 1.0)
        } else {
            ("#6b7a8a", 0.6 + 2.0 * arrow.weight.min(1.0).sqrt())
        };
        let (shown, class) = (
            significant(arrow.weight, if arrow.weight < 0.1 { 2 } else { 3 }),
            arrow.class.map_or(String::new(), |class| format!(" if {}", escape(class))),
        );
        let [source, target] = [arrow.from, arrow.to].map(|state| escape(&model.topology.names[state]));
        lines += &format!(
            "<g><title>{source} to {target}: {shown}{class}</title><path d=\"M{}C{} {} {}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width:.1}\"/><path d=\"M{}Z\" fill=\"{colour}\"/></g>",
            written(start),
            written(controls[0]),
            written(controls[1]),
            written(end),
            head.map(written).join("L")
        );
        if arrow.to != END {
            let along = |share: f64| {
                let halfway = between(controls[0], controls[1], share);
                between(
                    between(between(start, controls[0], share), halfway, share),
                    between(halfway, between(controls[1], end, share), share),
                    share,
                )
            };
            // The first of some places along the arrow that is clear of every state and label, or else the clearest.
            let clearance = |place: &Point| {
                taken
                    .iter()
                    .map(|other| ((place[0] - other[0]) / 2.4).hypot(place[1] - other[1]))
                    .fold(LABEL_CLEARANCE, f64::min)
            };
            let candidates = [0.85, 0.15, 0.75, 0.25, 0.62, 0.38, 0.5].map(along);
            let label =
                candidates.into_iter().max_by(|a, b| clearance(a).total_cmp(&clearance(b))).unwrap_or(start);
            taken.push(label);
            labels += &format!(
                "<text class=\"halo\" x=\"{:.1}\" y=\"{:.1}\" dy=\"4\">{shown}{}</text>",
                label[0],
                label[1],
                if class.is_empty() { "" } else { "*" }
            );
        }
    }
    for (name, [x, y]) in model.topology.names.iter().zip(places) {
        let state = model.file.states.get(name);
        let (kind, colour) = state
            .map_or(("implied", "#ffffff"), |state| (State::kind_name(state), crate::export::colour(state)));
        lines += &format!(
            "<g><title>{} ({kind})</title><circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{NODE_RADIUS}\" fill=\"{colour}\" stroke=\"#4a5868\"/><text x=\"{x:.1}\" y=\"{y:.1}\" dy=\"4\" font-size=\"11\">{}</text></g>",
            escape(name),
            escape(&crate::text::shorten(name, 6))
        );
    }
    let half = radius + 62.0;
    format!(
        "<svg viewBox=\"{0} {0} {1} {1}\" text-anchor=\"middle\" role=\"img\" aria-label=\"the machine\">{lines}{labels}</svg>",
        -half,
        2.0 * half
    )
}
