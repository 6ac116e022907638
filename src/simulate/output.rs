//! Runs a scenario into text, or into a folder with a record of the true values and of the files written.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Scenario;
use super::generator::Drawn;
use super::simulator::Simulator;
use crate::data::Simulation;
use crate::digest::Digest;
use crate::io::ron_file::{Entries, Source};
use crate::io::{OutputFile, Text, file_system};
use crate::{Error, Result};

const FORMAT: u32 = 1;
const PAIRS_FILE: &str = "pairs.fa";
const SEQUENCES_FILE: &str = "sequences.fa";
const READS_FILE: &str = "reads.fastq";
const LABELS_FILE: &str = "labels.bed";
const TREE_FILE: &str = "tree.nwk";

/// A [`Simulation`] as it is saved, with a digest of each file. Only the next simulation into the folder reads those.
#[derive(Serialize)]
#[serde(rename = "Simulation")]
struct Written<'a> {
    format: u32,
    program: &'a str,
    summary: &'a str,
    truth: &'a Entries<f64>,
    f81: bool,
    files: &'a [String],
    digests: BTreeMap<String, String>,
}

/// Earlier versions saved none.
#[derive(Deserialize)]
#[serde(rename = "Simulation")]
struct Digests {
    #[serde(default)]
    digests: BTreeMap<String, String>,
}

fn digest(path: &Path) -> Result<String> {
    let fail = |cause| Error::io("read", path, cause);
    let (mut file, mut digest, mut piece) =
        (fs::File::open(path).map_err(fail)?, Digest::default(), Vec::new());
    while file.by_ref().take(1 << 20).read_to_end(&mut piece).map_err(fail)? > 0 {
        digest.bytes(&piece);
        piece.clear();
    }
    Ok(digest.text())
}

/// Fails if one of these files of an earlier simulation now holds something else, which could not be simulated again.
fn refuse_edited(folder: &Path, names: &BTreeSet<String>) -> Result<()> {
    if names.is_empty() {
        return Ok(());
    }
    let (Digests { digests }, _) =
        Source::parse(Text::read(&folder.join(Simulation::FILE))?, "Simulation", FORMAT)?;
    for (name, written) in digests.iter().filter(|(name, _)| names.contains(*name)) {
        let path = folder.join(name);
        if path.exists() && digest(&path)? != *written {
            let error =
                Error::options("this file has been changed since it was simulated, and would be lost");
            return Err(error.in_file(&path.display().to_string()));
        }
    }
    Ok(())
}

impl Simulation {
    pub const FILE: &str = "simulation.ron";

    fn new(simulator: &Simulator<'_>, files: Vec<String>) -> Self {
        let (program, truth) = (crate::PROGRAM.to_owned(), simulator.truth.clone());
        Self { format: FORMAT, program, summary: simulator.summary(), truth, f81: simulator.f81, files }
    }

    /// The folder's record, if it has one.
    pub fn read(folder: &Path) -> Result<Option<Self>> {
        let path = folder.join(Self::FILE);
        if !file_system::exists(&path) {
            return Ok(None);
        }
        let (record, source): (Self, _) = Source::parse(Text::read(&path)?, "Simulation", FORMAT)?;
        // These files get deleted, so only names that the simulator gives are believed.
        let is_simulated =
            |name: &str| match name.strip_prefix("family").and_then(|rest| rest.strip_suffix(".fa")) {
                Some(number) => number.bytes().all(|digit| digit.is_ascii_digit()),
                None => [PAIRS_FILE, SEQUENCES_FILE, READS_FILE, LABELS_FILE, TREE_FILE].contains(&name),
            };
        if let Some(name) = record.files.iter().find(|name| !is_simulated(name)) {
            let error = Error::format(format!("`{name}` is not a file that the simulator writes"));
            return Err(source.at(&["files"], error));
        }
        Ok(Some(record))
    }

    fn write(&self, folder: &Path, digests: BTreeMap<String, String>) -> Result<()> {
        let Self { format, program, summary, truth, f81, files } = self;
        let record = Written { format: *format, program, summary, truth, f81: *f81, files, digests };
        let style = ron::ser::PrettyConfig::new().struct_names(true).new_line("\n");
        let text =
            ron::ser::to_string_pretty(&record, style).expect("a record holds only what RON can write");
        OutputFile::write(&folder.join(Self::FILE), &format!("{text}\n"))
    }
}

impl Scenario {
    /// Checks that the scenario can run, and says in one line what it would make.
    pub fn summary(&self) -> Result<String> {
        Ok(Simulator::new(self)?.summary())
    }

    /// Simulates, and hands `write` the gapped FASTA piece by piece. On a tree there must be one family.
    pub fn run(&self, mut write: impl FnMut(&str) -> Result<()>) -> Result<()> {
        if self.tree.is_some() && self.count() > 1 {
            let error = Error::options("several families cannot share one FASTA file");
            return Err(error.with_help("write them to a folder"));
        }
        Simulator::new(self)?.run(&mut |_, drawn| write(&drawn.fasta))
    }

    /// What [`Scenario::run`] writes, as one string.
    pub fn to_fasta(&self) -> Result<String> {
        let mut all = String::new();
        self.run(|fasta| {
            all.push_str(fasta);
            Ok(())
        })?;
        Ok(all)
    }

    /// Simulates in memory, and returns the record. `take` is given the FASTA of each file that
    /// [`Scenario::write_folder`] would write, and whether more of that file follows. Pairs come in pieces of
    /// about `piece` bytes.
    pub(crate) fn to_texts(
        &self,
        (piece, most_bytes): (usize, usize),
        mut take: impl FnMut(String, bool) -> Result<()>,
    ) -> Result<Simulation> {
        let simulator = Simulator::new(self)?;
        if simulator.bytes() > most_bytes as f64 {
            let limit = crate::text::size(most_bytes);
            let error = Error::limit(format!("the simulation would hold more than the limit of {limit}"));
            return Err(self
                .source
                .at(&["pairs"], error)
                .with_help("simulate less, or raise [`memory_limit`]"));
        }
        let mut text = String::new();
        simulator.run(&mut |index, Drawn { fasta, .. }| {
            text.push_str(&fasta);
            let goes_on = self.tree.is_none() && index + 1 < self.count();
            if !goes_on || (text.len() > piece && simulator.rows() == 2) {
                take(std::mem::take(&mut text), goes_on)?;
            }
            Ok(())
        })?;
        Ok(Simulation::new(&simulator, Vec::new()))
    }

    /// Simulates into `folder`, creating it if need be: `pairs.fa`, or `tree.nwk` and a file for each
    /// family, and `simulation.ron` with the true values. A Generator of other than two sequences gives
    /// `sequences.fa`, and one of a single sequence also `labels.bed`, with the true groups of states. Reads go
    /// to `reads.fastq`.
    ///
    /// The files of an earlier simulation are replaced, unless they have been edited or this one reads them, which is
    /// an error. Any other file is left alone, and one that is in the way is an error too.
    pub fn write_folder(&self, folder: impl AsRef<Path>) -> Result<()> {
        let (folder, simulator) = (folder.as_ref(), Simulator::new(self)?);
        let digits = self.count().to_string().len();
        let family_file = |index: usize| format!("family{:0digits$}.fa", index + 1);
        let files: Vec<String> = match (&self.tree, simulator.rows()) {
            (Some(_), _) => (0..self.count()).map(family_file).chain([TREE_FILE.to_owned()]).collect(),
            (None, _) if self.makes_reads() => vec![READS_FILE.to_owned()],
            (None, 1) => vec![SEQUENCES_FILE.to_owned(), LABELS_FILE.to_owned()],
            (None, 2) => vec![PAIRS_FILE.to_owned()],
            (None, _) => vec![SEQUENCES_FILE.to_owned()],
        };
        let elsewhere = "move it, or choose another folder";
        let earlier = Simulation::read(folder).map_err(|error| error.with_help(elsewhere))?;
        let mut earlier: BTreeSet<String> = earlier.into_iter().flat_map(|record| record.files).collect();
        let mut new_paths =
            files.iter().filter(|name| !earlier.contains(*name)).map(|name| folder.join(name));
        if let Some(path) = new_paths.find(|path| path.symlink_metadata().is_ok()) {
            let error = Error::options("this file is in the way, and the simulator did not write it");
            return Err(error.in_file(&path.display().to_string()).with_help(elsewhere));
        }

        // A run on the folder's own tree leaves that as it is.
        let tree = self.tree.as_ref().map(|newick| format!("{newick}\n"));
        let keeps_tree = tree.is_some() && fs::read_to_string(folder.join(TREE_FILE)).ok() == tree;
        if keeps_tree {
            earlier.remove(TREE_FILE);
        }
        let doomed =
            Vec::from_iter(earlier.iter().map(|name| folder.join(name)).filter(|path| path.exists()));
        OutputFile::reserve(
            &Vec::from_iter(doomed.iter().map(PathBuf::as_path)),
            &Vec::from_iter(self.inputs.iter().map(PathBuf::as_path)),
        )?;
        refuse_edited(folder, &earlier).map_err(|error| error.with_help(elsewhere))?;

        // Everything is drafted in a hidden folder, so that a failure leaves the earlier run whole.
        let drafts = fs::create_dir_all(folder)
            .and_then(|()| tempfile::Builder::new().prefix(".branchhmm-").tempdir_in(folder));
        let drafts = drafts.map_err(|cause| Error::io("write in this folder", folder, cause))?;
        let unwritten = |name: &str, cause| Error::io("write", &folder.join(name), cause);
        let draft = |name: &str, text: &str| {
            fs::write(drafts.path().join(name), text).map_err(|cause| unwritten(name, cause))
        };
        if let Some(tree) = &tree {
            draft(TREE_FILE, tree)?;
            simulator.run(&mut |index, drawn| draft(&files[index], &drawn.fasta))?;
        } else {
            let outputs = files.iter().map(|name| OutputFile::create(&drafts.path().join(name)));
            let mut outputs = outputs.collect::<Result<Vec<_>>>()?;
            simulator.run(&mut |_, Drawn { fasta, labels }| {
                outputs.iter_mut().zip([fasta, labels]).try_for_each(|(output, text)| output.append(&text))
            })?;
            outputs.into_iter().try_for_each(OutputFile::commit)?;
        }

        // While the files change, the record claims both runs' files and neither's truth.
        let both = earlier.iter().chain(&files).cloned().collect();
        Simulation { truth: Entries::default(), ..Simulation::new(&simulator, both) }
            .write(folder, BTreeMap::new())?;
        for path in doomed {
            fs::remove_file(&path).map_err(|cause| Error::io("remove", &path, cause))?;
        }
        for name in files.iter().filter(|name| !(keeps_tree && *name == TREE_FILE)) {
            fs::rename(drafts.path().join(name), folder.join(name))
                .map_err(|cause| unwritten(name, cause))?;
        }
        let digests = files
            .iter()
            .map(|name| Ok((name.clone(), digest(&folder.join(name))?)))
            .collect::<Result<_>>()?;
        Simulation::new(&simulator, files).write(folder, digests)
    }
}
