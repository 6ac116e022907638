//! Line charts and heat maps, as inline SVG.

use crate::text::{escape, range, shorten, significant};

/// Colours that stay apart for colour-blind readers.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444"];

const WIDTH: f64 = 460.0;
/// The plot's left, right, top and bottom.
const FRAME: [f64; 4] = [72.0, 445.0, 12.0, 290.0];
const LEGEND_COLUMNS: usize = 3;

/// The kind of an axis, with its title.
#[derive(Clone, Copy)]
pub(super) enum Axis {
    Linear(&'static str),
    Log(&'static str),
}

/// A line and some dots in one colour.
pub(super) struct Series {
    /// An empty label is left out of the legend.
    pub label: String,
    pub colour: usize,
    pub line: Vec<(f64, f64)>,
    pub dots: Vec<(f64, f64)>,
}

/// An axis fitted to some values.
struct Scale {
    title: &'static str,
    logarithmic: bool,
    low: f64,
    high: f64,
}

impl Scale {
    fn new(axis: Axis, values: impl Iterator<Item = f64>) -> Self {
        let (Axis::Linear(title) | Axis::Log(title)) = axis;
        let logarithmic = matches!(axis, Axis::Log(_));
        let values = values.map(|value| if logarithmic { value.log10() } else { value });
        let (low, high) = range(values.filter(|value| value.is_finite())).unwrap_or((0.0, 1.0));
        let margin = if high - low > 1e-9 * high.abs() { 0.04 * (high - low) } else { 0.5 };
        Self { title, logarithmic, low: low - margin, high: high + margin }
    }

    /// Where `value` lies on an axis that runs between two pixels.
    fn pixel(&self, value: f64, from: f64, to: f64) -> f64 {
        let value = if self.logarithmic { value.log10() } else { value };
        from + (to - from) * (value - self.low) / (self.high - self.low)
    }

    fn ticks(&self) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        if self.logarithmic {
            let multiples: &[f64] = if span < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let powers = (self.low.floor() as i32..=self.high as i32).step_by(1 + span as usize / 7);
            let ticks =
                powers.flat_map(|power| multiples.iter().map(move |factor| factor * 10f64.powi(power)));
            let visible = ticks.filter(|tick| (self.low..=self.high).contains(&tick.log10()));
            return visible.map(|tick| (tick, significant(tick * (1.0 + 1e-12), 1))).collect();
        }
        let unit = 10f64.powf((span / 6.0).log10().floor());
        let multiple = [1.0, 2.0, 5.0].into_iter().find(|multiple| span / (multiple * unit) <= 6.0);
        let step = multiple.unwrap_or(10.0) * unit;
        let decimals = (-step.log10().floor()).max(0.0) as usize;
        ((self.low / step).ceil() as i64..=(self.high / step).floor() as i64)
            .map(|index| index as f64 * step)
            .map(|tick| (tick, format!("{tick:.decimals$}")))
            .collect()
    }
}

pub(super) fn line_chart(x_axis: Axis, y_axis: Axis, series: &[Series]) -> String {
    let [left, right, top, bottom] = FRAME;
    let all = || series.iter().flat_map(|series| series.line.iter().chain(&series.dots));
    let x = Scale::new(x_axis, all().map(|point| point.0));
    let y = Scale::new(y_axis, all().map(|point| point.1));
    let mut svg = String::new();
    for (tick, label) in x.ticks() {
        let (at, below) = (x.pixel(tick, left, right), bottom + 15.0);
        svg += &format!(r##"<path d="M{at:.1} {top}V{bottom}" stroke="#e6eaee"/>"##);
        svg += &format!(r#"<text x="{at:.1}" y="{below}" text-anchor="middle">{label}</text>"#);
    }
    for (tick, label) in y.ticks() {
        let (at, beside) = (y.pixel(tick, bottom, top), left - 5.0);
        svg += &format!(r##"<path d="M{left} {at:.1}H{right}" stroke="#e6eaee"/>"##);
        svg += &format!(r#"<text x="{beside}" y="{at:.1}" dy="4" text-anchor="end">{label}</text>"#);
    }
    let (centre, middle, below) = ((left + right) / 2.0, (top + bottom) / 2.0, bottom + 32.0);
    let (across, up) = (x.title, y.title);
    svg += &format!(r##"<path d="M{left} {top}V{bottom}H{right}" fill="none" stroke="#7b8896"/>"##);
    svg += &format!(r#"<text x="{centre}" y="{below}" text-anchor="middle">{across}</text>"#);
    svg +=
        &format!(r#"<text transform="translate(12 {middle}) rotate(-90)" text-anchor="middle">{up}</text>"#);
    let pixels = |point: &(f64, f64)| {
        let (x, y) = (x.pixel(point.0, left, right), y.pixel(point.1, bottom, top));
        (x.is_finite() && y.is_finite()).then_some((x, y))
    };
    for Series { colour, line, dots, .. } in series {
        let colour = COLOURS[colour % COLOURS.len()];
        let points: String = line.iter().filter_map(pixels).map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
        svg += &format!(r#"<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.8"/>"#);
        for (x, y) in dots.iter().filter_map(pixels) {
            svg += &format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="2.6" fill="{colour}"/>"#);
        }
    }
    let mut height = bottom + 40.0;
    for (index, series) in series.iter().filter(|series| !series.label.is_empty()).enumerate() {
        let x = left + (index % LEGEND_COLUMNS) as f64 * 125.0;
        let y = bottom + 54.0 + (index / LEGEND_COLUMNS) as f64 * 17.0;
        let (colour, label) = (COLOURS[series.colour % COLOURS.len()], escape(&shorten(&series.label, 16)));
        svg += &format!(r#"<text x="{x}" y="{y}"><tspan fill="{colour}">■</tspan> {label}</text>"#);
        height = y + 8.0;
    }
    format!(
        r#"<svg viewBox="0 0 {WIDTH} {height}" role="img" aria-label="{up} against {across}">{svg}</svg>"#
    )
}

/// A square table of probabilities, coloured by their log-odds against `background`.
pub(super) fn heat_map(residues: &[String], probabilities: &[f64], background: &[f64]) -> String {
    let letters: Vec<String> = residues.iter().map(|residue| escape(residue)).collect();
    let (size, cell) = (letters.len(), 340.0 / letters.len() as f64);
    let mut svg = String::new();
    // Codons are too many to label each.
    let stride = if residues[0].len() > 1 { 6 } else { 1 };
    for (index, letter) in letters.iter().enumerate().step_by(stride) {
        let [x, y] = [60.0, 24.0].map(|edge| edge + (index as f64 + 0.5) * cell);
        svg += &format!(r#"<text x="{x:.1}" y="14">{letter}</text><text x="50" y="{y:.1}">{letter}</text>"#);
    }
    for (at, &probability) in probabilities.iter().enumerate() {
        let (row, column) = (at / size, at % size);
        let odds = if probability > 0.0 { (probability / background[column]).ln() } else { f64::MIN };
        let (x, y) = (60.0 + column as f64 * cell, 20.0 + row as f64 * cell);
        let (colour, opacity) = (COLOURS[usize::from(odds < 0.0)], (odds.abs() / 3.5).min(0.85));
        let (from, to, shown) = (&letters[row], &letters[column], significant(probability, 3));
        svg +=
            &format!(r#"<rect x="{x:.1}" y="{y:.1}" width="{cell:.1}" height="{cell:.1}" stroke="white" "#);
        svg += &format!(
            r#"fill="{colour}" fill-opacity="{opacity:.2}"><title>{from} to {to}: {shown}</title></rect>"#
        );
        if size <= 6 {
            let (x, y) = (x + cell / 2.0, y + cell / 2.0);
            svg += &format!(r#"<text x="{x:.1}" y="{y:.1}" dy="4">{shown}</text>"#);
        }
    }
    format!(
        r#"<svg viewBox="0 0 {WIDTH} 366" text-anchor="middle" role="img" aria-label="substitution matrix">{svg}</svg>"#
    )
}
