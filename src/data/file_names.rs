//! Tells from a file's name whether it may hold data or a tree.

use std::path::Path;

use crate::io::alignment::InputFormat;

/// Files that are expected beside data, and are skipped without a warning.
const COMPANION_ENDINGS: &str = "ron md nwk newick tre tree treefile json tsv bed bedgraph html svg dot gv counts manifest checkpoint fai bai crai csi bak orig swp tmp";

const TREE_ENDINGS: &str = "nwk newick nh nhx tre tree trees treefile dnd nex nexus";

const COMPRESSED_ENDINGS: &str = "gz bgz bz2 xz zst";

fn is_among(ending: &str, endings: &str) -> bool {
    endings.split_ascii_whitespace().any(|listed| listed == ending)
}

/// A name's ending in lower case, ignoring those of compression.
fn ending(name: &str) -> String {
    let lower = name.to_lowercase();
    let ending = lower.rsplit('.').find(|ending| !is_among(ending, COMPRESSED_ENDINGS));
    ending.filter(|_| name.contains('.')).unwrap_or_default().to_owned()
}

/// Whether a file of this name is looked into when its folder is read. Trees, models and reports are not.
pub fn may_be_data(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let is_aside =
        name.starts_with(['.', '#']) || name.ends_with('~') || name.to_lowercase().starts_with("readme");
    !is_aside && !is_among(&ending(&name), COMPANION_ENDINGS)
}

/// Whether a file of this name is an error in a folder unless it can be read as data.
pub(crate) fn must_be_data(name: &str) -> bool {
    InputFormat::has_ending(&ending(name))
}

/// What a file's tree may be called, before its own ending: the file's name without its ending, or with it.
pub(super) fn stems(path: &Path) -> Vec<String> {
    let mut name = &*path.file_name().unwrap_or_default().to_string_lossy();
    while let Some((rest, _)) =
        name.rsplit_once('.').filter(|(_, last)| is_among(&last.to_lowercase(), COMPRESSED_ENDINGS))
    {
        name = rest;
    }
    name.rsplit_once('.').map(|(stem, _)| stem).into_iter().chain([name]).map(str::to_owned).collect()
}

/// The name of a tree file without its ending.
pub(super) fn tree_stem(path: &Path) -> Option<String> {
    is_among(&ending(&path.file_name()?.to_string_lossy()), TREE_ENDINGS).then(|| stems(path).swap_remove(0))
}
