//! Line charts and heat maps, as inline SVG.

use crate::text::escape;
use crate::text::significant;

/// Colours that stay apart for colour-blind readers.
pub(super) const COLOURS: [&str; 7] =
    ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444"];

const WIDTH: f64 = 460.0;
/// The plot's left, right, top and bottom.
const FRAME: [f64; 4] = [72.0, 445.0, 12.0, 290.0];
const LEGEND_COLUMNS: usize = 3;

pub(super) struct Axis<'a> {
    pub title: &'a str,
    pub logarithmic: bool,
}

pub(super) struct Series {
    /// Empty to leave it out of the legend.
    pub label: String,
    pub colour: usize,
    /// Dots, instead of a line.
    pub dotted: bool,
    pub points: Vec<(f64, f64)>,
}

/// An axis fitted to some values.
struct Scale {
    logarithmic: bool,
    low: f64,
    high: f64,
}

impl Scale {
    fn new(axis: &Axis<'_>, values: impl Iterator<Item = f64>) -> Self {
        let mut scale = Self { logarithmic: axis.logarithmic, low: 0.0, high: 1.0 };
        let (low, high) =
            crate::text::range(values.map(|value| scale.transform(value)).filter(|value| value.is_finite()))
                .unwrap_or((0.0, 1.0));
        let margin = if high - low > 1e-9 * high.abs() { 0.04 * (high - low) } else { 0.5 };
        (scale.low, scale.high) = (low - margin, high + margin);
        scale
    }

    fn transform(&self, value: f64) -> f64 {
        if self.logarithmic { value.log10() } else { value }
    }

    /// Between two pixels.
    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        from + (to - from) * (self.transform(value) - self.low) / (self.high - self.low)
    }

    fn ticks(&self) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        if self.logarithmic {
            let multiples: &[f64] = if span < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
            let powers = (self.low.floor() as i32..=self.high as i32).step_by(1 + span as usize / 7);
            let all =
                powers.flat_map(|power| multiples.iter().map(move |multiple| multiple * 10f64.powi(power)));
            return all
                .filter(|tick| (self.low..=self.high).contains(&tick.log10()))
                .map(|tick| (tick, significant(tick * (1.0 + 1e-12), 1)))
                .collect();
        }
        let unit = 10f64.powf((span / 6.0).log10().floor());
        let step =
            [1.0, 2.0, 5.0].into_iter().find(|multiple| span / (multiple * unit) <= 6.0).unwrap_or(10.0)
                * unit;
        let decimals = (-step.log10().floor()).max(0.0) as usize;
        ((self.low / step).ceil() as i64..=(self.high / step).floor() as i64)
            .map(|index| index as f64 * step)
            .map(|tick| (tick, format!("{tick:.decimals$}")))
            .collect()
    }
}

pub(super) fn lines(across: &Axis<'_>, up: &Axis<'_>, series: &[Series]) -> String {
    let [left, right, top, bottom] = FRAME;
    let all = || series.iter().flat_map(|series| &series.points);
    let (x, y) = (Scale::new(across, all().map(|point| point.0)), Scale::new(up, all().map(|point| point.1)));
    let mut svg = String::new();
    for (tick, label) in x.ticks() {
        let at = x.place(tick, left, right);
        svg += &format!(
            "<path d=\"M{at:.1} {top}V{bottom}\" stroke=\"#e6eaee\"/><text x=\"{at:.1}\" y=\"{}\" text-anchor=\"middle\">{label}</text>",
            bottom + 15.0
        );
    }
    for (tick, label) in y.ticks() {
        let at = y.place(tick, bottom, top);
        svg += &format!(
            "<path d=\"M{left} {at:.1}H{right}\" stroke=\"#e6eaee\"/><text x=\"{}\" y=\"{at:.1}\" dy=\"4\" text-anchor=\"end\">{label}</text>",
            left - 5.0
        );
    }
    svg += &format!(
        "<path d=\"M{left} {top}V{bottom}H{right}\" fill=\"none\" stroke=\"#7b8896\"/><text x=\"{}\" y=\"{}\" text-anchor=\"middle\">{}</text>\
         <text transform=\"translate(12 {}) rotate(-90)\" text-anchor=\"middle\">{}</text>",
        (left + right) / 2.0,
        bottom + 32.0,
        escape(across.title),
        (top + bottom) / 2.0,
        escape(up.title)
    );
    for Series { colour, dotted, points, .. } in series {
        let colour = COLOURS[colour % COLOURS.len()];
        let places = points
            .iter()
            .map(|point| (x.place(point.0, left, right), y.place(point.1, bottom, top)))
            .filter(|(x, y)| x.is_finite() && y.is_finite());
        svg += &match dotted {
            true => places
                .map(|(x, y)| format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.6\" fill=\"{colour}\"/>"))
                .collect(),
            false => format!(
                "<polyline points=\"{}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"1.8\"/>",
                places.map(|(x, y)| format!("{x:.1},{y:.1} ")).collect::<String>()
            ),
        };
    }
    let mut height = bottom + 40.0;
    for (index, series) in series.iter().filter(|series| !series.label.is_empty()).enumerate() {
        let (x, y) = (
            left + (index % LEGEND_COLUMNS) as f64 * 125.0,
            bottom + 54.0 + (index / LEGEND_COLUMNS) as f64 * 17.0,
        );
        let (colour, label) =
            (COLOURS[series.colour % COLOURS.len()], escape(&crate::text::shorten(&series.label, 16)));
        svg += &format!("<text x=\"{x}\" y=\"{y}\"><tspan fill=\"{colour}\">■</tspan> {label}</text>");
        height = y + 8.0;
    }
    format!(
        "<svg viewBox=\"0 0 {WIDTH} {height}\" role=\"img\" aria-label=\"{} against {}\">{svg}</svg>",
        escape(up.title),
        escape(across.title)
    )
}

/// A square table of probabilities, coloured by their log-odds against `background`.
pub(super) fn heat_map(letters: &str, probabilities: &[f64], background: &[f64]) -> String {
    let letters: Vec<String> = letters.chars().map(|letter| escape(&letter.to_string())).collect();
    let (size, cell) = (letters.len(), 340.0 / letters.len() as f64);
    let mut svg = String::new();
    for (index, letter) in letters.iter().enumerate() {
        let middle = (index as f64 + 0.5) * cell;
        svg += &format!(
            "<text x=\"{:.1}\" y=\"14\">{letter}</text><text x=\"50\" y=\"{:.1}\">{letter}</text>",
            60.0 + middle,
            24.0 + middle
        );
    }
    for (at, &probability) in probabilities.iter().enumerate() {
        let (row, column) = (at / size, at % size);
        let odds = if probability > 0.0 { (probability / background[column]).ln() } else { f64::MIN };
        let (x, y, shown) =
            (60.0 + column as f64 * cell, 20.0 + row as f64 * cell, significant(probability, 3));
        svg += &format!(
            "<rect x=\"{x:.1}\" y=\"{y:.1}\" width=\"{cell:.1}\" height=\"{cell:.1}\" stroke=\"white\" fill=\"{}\" fill-opacity=\"{:.2}\"><title>{} to {}: {shown}</title></rect>",
            COLOURS[usize::from(odds < 0.0)],
            (odds.abs() / 3.5).min(0.85),
            letters[row],
            letters[column]
        );
        if size <= 6 {
            svg += &format!(
                "<text x=\"{:.1}\" y=\"{:.1}\" dy=\"4\">{shown}</text>",
                x + cell / 2.0,
                y + cell / 2.0
            );
        }
    }
    format!(
        "<svg viewBox=\"0 0 {WIDTH} 366\" text-anchor=\"middle\" role=\"img\" aria-label=\"substitution matrix\">{svg}</svg>"
    )
}
