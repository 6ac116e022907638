//! Draws where the alignment of two sequences goes, and the cells that corner cutting keeps.

use std::ops::Range;

use crate::counts::{AlignmentMode, CornerCutting, Options};
use crate::data::{Family, Placement, Records};
use crate::dp::CellPosteriors;
use crate::likelihood::{EStep, TimeSearch, TreeEStep};
use crate::text::escape;
use crate::{Dataset, Error, Model, Result};

/// Longer sequences share squares, each of which shows the most likely of its cells.
const MOST_SQUARES: usize = 400;

/// The side of the longer sequence, and the room around the map, in pixels.
const SIDE: f64 = 640.0;
const MARGIN: f64 = 64.0;

/// Each shade is a power of ten, down from 1. Anything less likely is left as the background.
const SHADES: usize = 20;
const RAMP: [[u8; 3]; 5] = [[255, 255, 224], [250, 190, 50], [200, 60, 70], [70, 30, 130], [10, 10, 30]];
const OUTLINE: &str = "#22e0e0";

fn colour(shade: usize) -> String {
    let along = (shade as f64 / SHADES as f64).sqrt() * (RAMP.len() - 1) as f64;
    let low = (along as usize).min(RAMP.len() - 2);
    let (from, to) = (RAMP[low].map(f64::from), RAMP[low + 1].map(f64::from));
    let [red, green, blue] = [0, 1, 2].map(|i| (from[i] + (along - low as f64) * (to[i] - from[i])) as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn rectangle(left: &str, top: usize, [width, height]: [usize; 2], shade: usize) -> String {
    let fill = colour(shade);
    format!(r#"<rect x="{left}" y="{top}" width="{width}" height="{height}" fill="{fill}"/>"#)
}

/// The first family that has both sequences, cut down to them.
fn pair_of(data: &Dataset, names: Option<[&str; 2]>) -> Result<Dataset> {
    let rows = |family: &Family| match names {
        Some(names) => {
            let [a, b] = names.map(|name| family.sequences.iter().position(|row| row.name == name));
            Some([a?, b?]).filter(|[a, b]| a != b)
        }
        None => (family.sequences.len() > 1).then_some([0, 1]),
    };
    let missing = || {
        let wanted = names.map_or(String::new(), |[a, b]| format!(" called `{a}` and `{b}`"));
        Error::data(format!("a heat map needs two sequences{wanted} on one tree"))
    };
    let families = data.families().map_err(|error| missing().with_source(error))?;
    let (family, rows) =
        families.iter().find_map(|family| Some((family, rows(family)?))).ok_or_else(missing)?;
    let pair = Family {
        root_doubt: family.root_doubt,
        sequences: rows.map(|row| family.sequences[row].clone()).to_vec(),
        columns: family.columns.as_ref().map(|columns| rows.map(|row| columns[row].clone()).to_vec()),
        placement: family.placement.as_ref().map(|Placement { tree, leaves }| Placement {
            tree: tree.clone(),
            leaves: rows.map(|row| leaves[row]).to_vec(),
        }),
    };
    Ok(data.with_records(Records::Families(vec![pair])))
}

/// An SVG picture of the posterior probability that the alignment of two sequences visits each cell, with the
/// envelope that `options` would keep. The rest of their family is summed out. Without `names`, it takes the
/// first two.
pub fn heat_map(
    model: &Model,
    data: &Dataset,
    options: &Options,
    names: Option<[&str; 2]>,
) -> Result<String> {
    let (model, pair, mut options) = (options.compile(model, data)?, pair_of(data, names)?, options.clone());
    options.alignment = Some(AlignmentMode::Ignore);
    options.corner_cutting = options.corner_cutting.or(options.band.is_none().then_some(CornerCutting::Sum));
    let (e_step, evaluator) = (TreeEStep::new(&model, &pair, &options)?, model.at(&model.values)?);
    let weights = &e_step.weigh_all(&evaluator, &e_step.groups(&evaluator, TimeSearch::PRECISE)?)?[0];
    let (placed, cut) = (&e_step.families[0], e_step.families[0].first_cut);
    let guide = e_step.guide(placed, weights, cut)?;
    let envelope: Vec<Range<u32>> =
        (0..=placed.tapes[0].len() as u32).map(|row| guide.range(&[row], placed.tapes[1].len())).collect();
    let share = envelope.iter().map(Range::len).sum::<usize>() as f64 / placed.table_cells();
    let outline = cut.describe().replace('`', "");
    let caption = format!("The outline is {outline}, and holds {:.1}% of the cells", 100.0 * share);
    let names = [0, 1].map(|tape| &*placed.family.sequences[placed.rows[tape]].name);
    Ok(draw(&e_step.visits(placed, weights, [0, 1])?, &envelope, placed.tapes[1].len() + 1, names, &caption))
}

fn draw(
    visits: &CellPosteriors,
    envelope: &[Range<u32>],
    columns: usize,
    [down, across]: [&str; 2],
    caption: &str,
) -> String {
    let (rows, longer) = (envelope.len(), envelope.len().max(columns));
    let (square, scale) = (longer.div_ceil(MOST_SQUARES), SIDE / longer as f64);
    let mut map = format!("<rect width=\"{columns}\" height=\"{rows}\" fill=\"{}\"/>\n", colour(SHADES));
    for top in (0..rows).step_by(square) {
        let within = |first: usize, end: usize| first as u32..(first + square).min(end) as u32;
        let shade = |left: usize| {
            let cells = within(top, rows)
                .flat_map(|row| within(left, columns).map(move |column| visits.at(row, column)));
            (left, (-cells.fold(0.0, f64::max).log10()).clamp(0.0, SHADES as f64) as usize)
        };
        let shades: Vec<(usize, usize)> = (0..columns).step_by(square).map(shade).collect();
        for run in shades.chunk_by(|a, b| a.1 == b.1).filter(|run| run[0].1 < SHADES) {
            let (left, height) = (run[0].0, within(top, rows).len());
            let width = (run.len() * square).min(columns - left);
            map += &(rectangle(&left.to_string(), top, [width, height], run[0].1) + "\n");
        }
    }
    let kept = || envelope.iter().enumerate().filter(|(_, span)| !span.is_empty());
    let right = kept().map(|(row, span)| format!("{0},{row} {0},{1}", span.end, row + 1));
    let left = kept().rev().map(|(row, span)| format!("{0},{1} {0},{row}", span.start, row + 1));
    let (points, stroke) = (right.chain(left).collect::<Vec<_>>().join(" "), 1.2 / scale);

    let (width, height) = (scale * columns as f64, scale * rows as f64);
    let (key_left, mut key) = (width + 24.0, String::new());
    for shade in 0..=SHADES {
        let top = 12 * shade;
        key += &rectangle(&format!("{key_left:.1}"), top, [14, 12], shade);
        if shade % 5 == 0 {
            let label = if shade == 0 { "1".to_owned() } else { format!("1e-{shade}") };
            key += &format!("<text x=\"{:.1}\" y=\"{}\">{label}</text>\n", key_left + 20.0, top + 5);
        }
    }
    let (whole_width, whole_height) = (SIDE + 2.0 * MARGIN + 32.0, height.max(260.0) + 2.0 * MARGIN);
    let axis = |name: &str, cells: usize| escape(&format!("{name}: residues 0 to {}", cells - 1));
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{whole_width:.0}" height="{whole_height:.0}" font-family="sans-serif" font-size="13">
<rect width="100%" height="100%" fill="white"/>
<text x="{MARGIN}" y="24" font-size="15">The posterior probability that the alignment visits each cell</text>
<g transform="translate({MARGIN} {MARGIN})">
<text y="-8">{}</text>
<text transform="translate(-20 0) rotate(90)">{}</text>
<g transform="scale({scale:.5})" shape-rendering="crispEdges">
{map}<polygon points="{points}" fill="none" stroke="{OUTLINE}" stroke-width="{stroke:.3}"/>
</g>
{key}<text y="{:.0}">{}</text>
</g>
</svg>
"#,
        axis(across, columns),
        axis(down, rows),
        height.max(260.0) + 26.0,
        escape(caption)
    )
}
