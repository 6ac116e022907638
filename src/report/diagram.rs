//! A machine's emitting states on a circle, with the paths through its null states summed into the arrows.
//!
//! A label is written only where it covers no state and no other label. The likeliest arrows choose their places first.

use std::f64::consts::TAU;

use crate::sort::StableSort;
use crate::text::{escape, shorten, significant};

type Point = [f64; 2];

const NODE_RADIUS: f64 = 28.0;

/// The length of the circle for each state.
const SPACING: f64 = 112.0;

/// About half the width of a letter, and half the height of a line, with a margin.
const HALF_LETTER: Point = [3.7, 7.5];

/// With more states than this, each has only its `MOST_ARROWS` likeliest arrows, beside the likeliest that enters it.
const FEW: usize = 6;
const MOST_ARROWS: usize = 4;

pub(super) struct Node<'a> {
    pub name: &'a str,
    pub kind: &'a str,
    pub colour: &'a str,
}

/// A rectangle, by its centre and half of each side.
type Extent = [Point; 2];

fn overlap([a, around_a]: Extent, [b, around_b]: Extent) -> bool {
    (0..2).all(|axis| (a[axis] - b[axis]).abs() < around_a[axis] + around_b[axis])
}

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

pub(super) fn shown(weight: f64) -> String {
    significant(weight, if weight < 0.1 { 2 } else { 3 })
}

/// Whether a diagram of so many states leaves some arrows out.
pub(super) fn is_crowded(states: usize) -> bool {
    states > FEW
}

/// The arrows that are drawn, as (from, to, weight), the likeliest first.
fn arrows(states: usize, weight: &dyn Fn(usize, usize) -> f64) -> Vec<(usize, usize, f64)> {
    let all = (0..states).flat_map(|from| (0..states).map(move |to| (from, to, weight(from, to))));
    let mut arrows = Vec::from_iter(all.filter(|arrow| arrow.2 > 0.0));
    arrows.order_by(|a, b| b.2.total_cmp(&a.2));
    let (mut leaving, mut is_entered) = (vec![0; states], vec![false; states]);
    arrows.retain(|&(from, to, _)| {
        leaving[from] += 1;
        let is_first_in = from != to && !std::mem::replace(&mut is_entered[to], true);
        !is_crowded(states) || leaving[from] <= MOST_ARROWS || is_first_in
    });
    arrows
}

/// The four points of an arrow's Bézier curve.
fn curve(from: Point, to: Point, radius: f64) -> [Point; 4] {
    let controls = if from == to {
        let (out, length) = (towards(from, [0.0; 2], -NODE_RADIUS - 46.0), 34.0 / radius);
        [aside(out, from, length), aside(out, from, -length)]
    } else {
        // Every arrow bends to its own right, so that opposite ones stay apart.
        [0.33, 0.67].map(|share| aside(between(from, to, share), [to[0] - from[0], to[1] - from[1]], 0.08))
    };
    [
        towards(from, controls[0], NODE_RADIUS),
        controls[0],
        controls[1],
        towards(to, controls[1], NODE_RADIUS + 7.0),
    ]
}

fn on_curve([start, first, second, end]: [Point; 4], share: f64) -> Point {
    let step = |a, b| between(a, b, share);
    let middle = step(first, second);
    step(step(step(start, first), middle), step(middle, step(second, end)))
}

/// The nodes go clockwise from the left.
pub(super) fn draw(nodes: &[Node<'_>], weight: &dyn Fn(usize, usize) -> f64) -> String {
    let radius = (nodes.len() as f64 * SPACING / TAU).max(135.0);
    let angles = (0..nodes.len()).map(|rank| TAU * (0.5 + rank as f64 / nodes.len() as f64));
    let centres = Vec::from_iter(angles.map(|angle| [radius * angle.cos(), radius * angle.sin()]));
    let mut taken = Vec::from_iter(centres.iter().map(|&centre| [centre, [NODE_RADIUS; 2]]));
    let (mut lines, mut labels) = (String::new(), String::new());
    for (from, to, weight) in arrows(nodes.len(), weight) {
        let points @ [start, first, second, end] = curve(centres[from], centres[to], radius);
        let (tip, text) = (centres[to], shown(weight));
        let barb = |share| aside(end, [tip[0] - end[0], tip[1] - end[1]], share);
        let head = [towards(tip, end, NODE_RADIUS), barb(0.11), barb(-0.11)].map(svg_point).join("L");
        let (width, opacity) = (0.7 + 2.3 * weight.min(1.0).sqrt(), 0.4 + 0.6 * weight.min(1.0).powf(0.3));
        let path = format!("M{}C{}", svg_point(start), [first, second, end].map(svg_point).join(" "));
        let [source, target] = [from, to].map(|node| escape(nodes[node].name));
        lines += &format!(
            r##"<g opacity="{opacity:.2}" fill="#5b6a7a"><title>{source} to {target}: {text}</title>"##
        );
        lines += &format!(
            r##"<path d="{path}" fill="none" stroke="#5b6a7a" stroke-width="{width:.1}"/><path d="M{head}Z"/></g>"##
        );

        let around = [HALF_LETTER[0] * text.len() as f64, HALF_LETTER[1]];
        // Arrows cross most at the centre of the circle, so a label stays near its source.
        let places = [0.3, 0.22, 0.38, 0.15, 0.46, 0.54, 0.62, 0.7, 0.8].map(|share| on_curve(points, share));
        let beyond_loop = (from == to).then(|| towards(tip, [0.0; 2], -NODE_RADIUS - 50.0));
        let is_clear = |&place: &Point| taken.iter().all(|&other| !overlap([place, around], other));
        if let Some([x, y]) = beyond_loop.into_iter().chain(places).find(is_clear) {
            taken.push([[x, y], around]);
            labels += &format!(r#"<text class="halo" x="{x:.1}" y="{y:.1}" dy="4">{text}</text>"#);
        }
    }
    for (Node { name, kind, colour }, [x, y]) in nodes.iter().zip(centres) {
        lines += &format!("<g><title>{} ({kind})</title>", escape(name));
        lines += &format!(
            r##"<circle cx="{x:.1}" cy="{y:.1}" r="{NODE_RADIUS}" fill="{colour}" stroke="#4a5868"/>"##
        );
        let parts = name
            .split_once(" | ")
            .or(name.split_once('_'))
            .map_or(vec![*name], |(first, rest)| vec![first, rest]);
        for (line, part) in parts.iter().enumerate() {
            let drop = 10 + 12 * line as i32 - 6 * parts.len() as i32;
            lines += &format!(
                r#"<text x="{x:.1}" y="{y:.1}" dy="{drop}" font-size="11">{}</text>"#,
                escape(&shorten(part, 8))
            );
        }
        lines += "</g>";
    }
    let half = radius + NODE_RADIUS + 74.0;
    let view = format!("{0:.0} {0:.0} {1:.0} {1:.0}", -half, 2.0 * half);
    format!(
        r#"<svg viewBox="{view}" text-anchor="middle" role="img" aria-label="the machine">{lines}{labels}</svg>"#
    )
}

#[test]
fn with_a_dozen_states_no_labels_collide_and_nearly_every_arrow_has_one() {
    let nodes =
        Vec::from_iter((0..13).map(|_| Node { name: "insert_shortest", kind: "Insert", colour: "white" }));
    let svg = draw(&nodes, &|from, to| 0.3f64.powi(((5 * from + 7 * to) % 13) as i32));
    let extent = |label: &str| {
        let number =
            |name: &str| label.split(name).nth(1).unwrap().split('"').next().unwrap().parse().unwrap();
        let letters = label.split(['>', '<']).nth(1).unwrap().len() as f64;
        [[number(" x=\""), number(" y=\"")], [3.5 * letters, 6.0]]
    };
    let labels = Vec::from_iter(svg.split("class=\"halo\"").skip(1).map(extent));
    assert!(
        labels.len() * 10 >= svg.matches("opacity").count() * 9 && labels.len() >= 47,
        "{}",
        labels.len()
    );
    for (index, &label) in labels.iter().enumerate() {
        assert!(labels[..index].iter().all(|&other| !overlap(label, other)));
    }
}
