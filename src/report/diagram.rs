//! The machine as written, with its states on a circle.

use std::f64::consts::TAU;

use crate::machine::{END, START};
use crate::model::Compiled;
use crate::sort::StableSort;
use crate::text::{escape, shorten, significant};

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

/// Moves `point` at a right angle to the vector `along`, by a share of that vector's length.
fn aside(point: Point, along: Point, share: f64) -> Point {
    [point[0] - share * along[1], point[1] + share * along[0]]
}

fn svg_point([x, y]: Point) -> String {
    format!("{x:.1} {y:.1}")
}

/// The states in the order of a walk that always takes the likeliest new state, so that busy arrows are short.
fn circle_order(model: &Compiled, weights: &[f64]) -> Vec<usize> {
    let mut arrows = model.arrows(weights);
    arrows.order_by(|a, b| b.weight.total_cmp(&a.weight));
    let mut order = vec![END, START];
    let states = model.topology.names.len();
    while order.len() < states {
        let leads_on =
            |&from: &usize| arrows.iter().find(|arrow| arrow.from == from && !order.contains(&arrow.to));
        let next = order.iter().rev().find_map(leads_on).map(|arrow| arrow.to);
        order.extend(next.or((0..states).find(|state| !order.contains(state))));
    }
    order
}

pub(super) fn draw(model: &Compiled, weights: &[f64]) -> String {
    let order = circle_order(model, weights);
    let radius = (order.len() as f64 * 19.0).max(160.0);
    let mut centres = vec![[0.0; 2]; order.len()];
    for (rank, &state) in order.iter().enumerate() {
        let angle = TAU * (0.5 + (rank as f64 - 0.5) / order.len() as f64);
        centres[state] = [radius * angle.cos(), radius * angle.sin()];
    }
    let (mut lines, mut labels) = (String::new(), String::new());
    let (arrows, mut taken) = (model.arrows(weights), centres.clone());
    for (index, arrow) in arrows.iter().enumerate() {
        let (from, to) = (centres[arrow.from], centres[arrow.to]);
        let ends = (arrow.from, arrow.to);
        let parallel =
            arrows[..index].iter().filter(|earlier| (earlier.from, earlier.to) == ends).count() as f64;
        let controls = if arrow.from == arrow.to {
            let (out, length) = (towards(from, [0.0; 2], -58.0), 30.0 / radius);
            [aside(out, from, length), aside(out, from, -length)]
        } else {
            // Every arrow bends to its own right, so that opposite ones stay apart.
            let along = [to[0] - from[0], to[1] - from[1]];
            let bend = |share| aside(between(from, to, share), along, 0.1 + 0.12 * parallel);
            [bend(0.33), bend(0.67)]
        };
        let (start, end) =
            (towards(from, controls[0], NODE_RADIUS), towards(to, controls[1], NODE_RADIUS + 7.0));
        let barb = |share| aside(end, [to[0] - end[0], to[1] - end[1]], share);
        let head = [towards(to, end, NODE_RADIUS), barb(0.15), barb(-0.15)].map(svg_point).join("L");
        let (colour, width) = if arrow.to == END {
            ("#c9d1d9", 1.0)
        } else {
            ("#6b7a8a", 0.6 + 2.0 * arrow.weight.min(1.0).sqrt())
        };
        let shown = significant(arrow.weight, if arrow.weight < 0.1 { 2 } else { 3 });
        let class = arrow.class.map_or(String::new(), |class| format!(" if {}", escape(class)));
        let [source, target] = [arrow.from, arrow.to].map(|state| escape(&model.topology.names[state]));
        let curve =
            format!("M{}C{}", svg_point(start), [controls[0], controls[1], end].map(svg_point).join(" "));
        lines += &format!("<g><title>{source} to {target}: {shown}{class}</title>");
        lines += &format!(r#"<path d="{curve}" fill="none" stroke="{colour}" stroke-width="{width:.1}"/>"#);
        lines += &format!(r#"<path d="M{head}Z" fill="{colour}"/></g>"#);
        if arrow.to != END {
            let on_curve = |share: f64| {
                let step = |a, b| between(a, b, share);
                let middle = step(controls[0], controls[1]);
                step(step(step(start, controls[0]), middle), step(middle, step(controls[1], end)))
            };
            // The label goes where the arrow is clear of states and labels, as near its middle as possible.
            let clearance = |[x, y]: &Point| {
                let distances = taken.iter().map(|used| ((x - used[0]) / 2.4).hypot(y - used[1]));
                distances.fold(LABEL_CLEARANCE, f64::min)
            };
            let candidates = [0.85, 0.15, 0.75, 0.25, 0.62, 0.38, 0.5].map(on_curve).into_iter();
            let [x, y] = candidates.max_by(|a, b| clearance(a).total_cmp(&clearance(b))).unwrap_or(start);
            taken.push([x, y]);
            let star = if class.is_empty() { "" } else { "*" };
            labels += &format!(r#"<text class="halo" x="{x:.1}" y="{y:.1}" dy="4">{shown}{star}</text>"#);
        }
    }
    for (name, [x, y]) in model.topology.names.iter().zip(centres) {
        let state = model.file.states.get(name);
        let (kind, colour) =
            state.map_or(("implied", "#ffffff"), |state| (state.kind_name(), crate::export::colour(state)));
        let label = escape(&shorten(name, 6));
        lines += &format!("<g><title>{} ({kind})</title>", escape(name));
        lines += &format!(
            r##"<circle cx="{x:.1}" cy="{y:.1}" r="{NODE_RADIUS}" fill="{colour}" stroke="#4a5868"/>"##
        );
        lines += &format!(r#"<text x="{x:.1}" y="{y:.1}" dy="4" font-size="11">{label}</text></g>"#);
    }
    let half = radius + 62.0;
    let view = format!("{0} {0} {1} {1}", -half, 2.0 * half);
    format!(
        r#"<svg viewBox="{view}" text-anchor="middle" role="img" aria-label="the machine">{lines}{labels}</svg>"#
    )
}
