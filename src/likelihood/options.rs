//! The options that choose a likelihood, and the model that they make for a data set.

use serde::Serialize;

use crate::dp::{CornerCutting, Engine};
use crate::io::ron_file::Entries;
use crate::model::Compiled;
use crate::{Dataset, Error, ErrorKind, Model, Result};

/// The band around the rough alignment of a read. Within so wide a band, training keeps to the
/// posterior's envelope.
pub(super) const WIDE_BAND: usize = 32;

/// Which alignments of a pair are summed over.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum AlignmentMode {
    /// Those with the given matches, whatever the order of the insertions and deletions between them.
    Homology,
    /// Only the given columns.
    Exact,
    /// All of them.
    Ignore,
}

crate::text::display_in_lower_case!(AlignmentMode);

/// Which recursion gives a likelihood on a tree. Counts always need the full one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Recursion {
    /// With a value for each state.
    Full,
    /// Song's, with one value for each cell. The machine must pass his condition.
    Reduced,
}

crate::text::display_in_lower_case!(Recursion);

/// How the histories of a family on a tree are summed over.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Inference {
    /// By the Evolutionary HMM, which suits only a few sequences.
    Exact,
    /// By Markov chain Monte Carlo, for an alignment of any size.
    Sampled,
}

crate::text::display_in_lower_case!(Inference);

/// Which likelihood to compute, and how.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// `None` leaves it to [`Options::alignment_for`].
    pub alignment: Option<AlignmentMode>,
    /// Stay within this many cells of the given alignment, or of the diagonal if the data are unaligned.
    pub band: Option<usize>,
    /// For long pairs under a Branch model: stay within a band that follows each pair's own alignment, and is
    /// widened until the posterior does not touch its edge.
    pub adaptive_band: bool,
    /// The same, but only for the pairs that are long and plainly related.
    pub(crate) bands_long_pairs: bool,
    /// Whether the alignment of every base of a read is wanted, and not only the rates.
    pub(crate) keeps_whole_reads: bool,
    /// Use P(ancestor, descendant) instead of P(descendant | ancestor). On a tree it is always joint.
    pub joint: bool,
    /// On a tree, for unaligned sequences. `None` means `Band` if there is a band, and otherwise `Sum` unless
    /// the table is small or of two sequences.
    pub corner_cutting: Option<CornerCutting>,
    /// The posterior probability below which corners are cut. The default is 1e-6.
    pub epsilon: f64,
    /// On a tree. `None` means the reduced one where it holds and is accurate.
    pub recursion: Option<Recursion>,
    /// On a tree. `None` means exact if that is within the limits, and otherwise sampled.
    pub inference: Option<Inference>,
    /// For sampled inference: the sweeps for each family, over all its chains. The default is 400, or up to 6400 for
    /// small data. Four times as many halve the Monte Carlo errors.
    pub sweeps: Option<usize>,
    /// Whether long gaps at the ends of rows are insertions and deletions. Otherwise they are missing data.
    pub keep_ends: bool,
    /// Whether they are missing data on pairs even for a model that has states for them.
    pub(crate) always_omits_ends: bool,
    /// For sampled inference. The default is 1.
    pub seed: u64,
    /// The implementation of the recursions.
    pub engine: Engine,
    /// The bytes that one table, or all the counts, may take. The default is [`MEMORY_LIMIT`](crate::MEMORY_LIMIT).
    pub memory_limit: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            alignment: None,
            band: None,
            adaptive_band: false,
            bands_long_pairs: false,
            keeps_whole_reads: false,
            joint: false,
            corner_cutting: None,
            epsilon: 1e-6,
            recursion: None,
            inference: None,
            sweeps: None,
            keep_ends: false,
            always_omits_ends: false,
            seed: 1,
            engine: Engine::default(),
            memory_limit: crate::MEMORY_LIMIT,
        }
    }
}

impl Options {
    /// The mode that applies: the chosen one, or else `Homology` for aligned data without a band, or else `Ignore`.
    pub fn alignment_for(&self, data: &Dataset) -> AlignmentMode {
        let keeps_matches = data.is_aligned() && self.band_for(data).is_none() && !self.adaptive_band;
        self.alignment.unwrap_or(if keeps_matches { AlignmentMode::Homology } else { AlignmentMode::Ignore })
    }

    /// The band that applies: the chosen one, or else one of 32 cells if the data are reads, unless
    /// the options keep their alignment or adapt the band.
    pub fn band_for(&self, data: &Dataset) -> Option<usize> {
        let is_open = !self.adaptive_band && self.alignment.is_none_or(|mode| mode == AlignmentMode::Ignore);
        self.band.or((is_open && data.is_placed).then_some(WIDE_BAND))
    }

    /// Whether every cell of a pair's table is allowed.
    pub(super) fn allows_whole_table(&self, data: &Dataset) -> bool {
        self.alignment_for(data) == AlignmentMode::Ignore
            && self.band_for(data).is_none()
            && !self.adaptive_band
    }

    /// Whether this model reads the long gaps at the ends of pairs.
    pub(crate) fn keeps_ends_of_pairs(&self, model: &Compiled) -> bool {
        self.keep_ends || (model.has_flanks() && !self.always_omits_ends)
    }

    /// Makes these `models`, and any that are derived from them, read the same ends of pairs. Otherwise their likelihoods
    /// would be of different data.
    pub(crate) fn read_ends_alike(&mut self, models: &[Model], data: &Dataset) -> Result<()> {
        if !data.holds_pairs() {
            return Ok(());
        }
        let mut all_have_flanks = true;
        for model in models {
            // A Generator writes every residue.
            self.keep_ends |= model.sequences().is_some();
            all_have_flanks &=
                model.sequences().is_none() && model.compile(data.alphabet(), false)?.has_flanks();
        }
        self.keep_ends |= all_have_flanks;
        self.always_omits_ends = true;
        Ok(())
    }

    pub(crate) fn is_sampled(&self) -> bool {
        self.inference == Some(Inference::Sampled)
    }

    /// Whether some option is set that only the exact recursions have a use for.
    pub(crate) fn fills_table(&self) -> bool {
        self.band.is_some() || self.adaptive_band || self.corner_cutting.is_some() || self.recursion.is_some()
    }

    /// Fails if the sampler cannot do what the other options ask.
    pub(super) fn check_sampling(&self, data: &Dataset) -> Result<()> {
        let (cause, help) = if self.alignment == Some(AlignmentMode::Exact) {
            ("sampled inference sums over the order of the columns", "use [`alignment = homology`]")
        } else if self.fills_table() {
            ("sampled inference fills no table", "leave out [`band`], [`corner_cutting`] and [`recursion`]")
        } else if !data.is_aligned() && self.alignment != Some(AlignmentMode::Homology) {
            (
                "sampled inference starts from an alignment",
                "align the families first, with [`align::align_dataset`]",
            )
        } else if self.sweeps == Some(0) {
            ("sampled inference needs at least one sweep", "raise [`sweeps`]")
        } else {
            return Ok(());
        };
        Err(Error::options(cause).with_help(help))
    }

    /// Runs `task` with these options, and again with sampled inference if it passes a limit and that is allowed.
    pub(crate) fn or_sampled<T>(
        &self,
        model: &Compiled,
        data: &Dataset,
        task: &dyn Fn(&Self) -> Result<T>,
    ) -> Result<T> {
        let is_on_tree = model.generator.is_none() && !data.holds_pairs();
        if self.is_sampled() && !is_on_tree {
            let error = Error::options("sampled inference is for a Branch model on a tree");
            return Err(error.with_help("give a [`tree`] without [`pairing`], or leave out [`inference`]"));
        }
        let can_sample = is_on_tree && !self.is_sampled() && self.check_sampling(data).is_ok();
        match task(self) {
            Err(error) if error.kind() == ErrorKind::Limit && can_sample => match self.inference {
                None => task(&Self { inference: Some(Inference::Sampled), ..self.clone() }),
                _ => Err(error.with_help(
                    "use [`inference = sampled`] or [`pairing = cherries`], or raise [`memory_limit`]",
                )),
            },
            result => result,
        }
    }

    /// The options under which a result is scored. The sampler can score only a given alignment.
    pub(crate) fn for_scoring(&self) -> Self {
        Self {
            alignment: if self.is_sampled() { Some(AlignmentMode::Homology) } else { self.alignment },
            ..self.clone()
        }
    }

    /// What must be said of a likelihood under [`Self::for_scoring`].
    pub(crate) fn scoring_note(&self) -> Option<String> {
        let note = "the alignment was resampled, but the log-likelihood is that of the starting alignment";
        (self.is_sampled() && self.alignment == Some(AlignmentMode::Ignore)).then(|| note.to_owned())
    }

    pub(crate) fn require_scorable(&self) -> Result<()> {
        let error =
            Error::options("sampled inference can score an alignment, but cannot sum over all of them");
        self.scoring_note().map_or(Ok(()), |_| Err(error.with_help("leave out [`alignment`]")))
    }

    /// The Branch model or Generator for these data.
    pub(crate) fn compile_any_kind(&self, model: &Model, data: &Dataset) -> Result<Compiled> {
        match model.sequences() {
            Some(_) => model.compile_any_kind(data.alphabet(), true),
            None => self.compile(model, data),
        }
    }

    /// The Branch model for these data. For the joint likelihood, one with no root takes it from them.
    pub(crate) fn compile(&self, model: &Model, data: &Dataset) -> Result<Compiled> {
        let joint = self.is_joint_for(data);
        let rooted = if joint { &with_root_from(model, data)? } else { model };
        let compiled = rooted.compile(data.alphabet(), joint)?;
        if data.holds_pairs() {
            self.require_one_kind(data)?;
            return compiled
                .codes
                .reading_frame()
                .map_or(Ok(()), |code| data.require_genes(code))
                .map(|()| compiled);
        }
        compiled.require_no_contexts("be used on a tree")?;
        compiled.keeping_site_classes()
    }

    /// Reads and other pairs take different modes by default, and a data set has only one.
    fn require_one_kind(&self, data: &Dataset) -> Result<()> {
        let is_default = self.alignment.is_none() && self.band.is_none() && !self.adaptive_band;
        if is_default && !data.is_placed && data.pairs()?.iter().any(|pair| pair.flanks.is_some()) {
            let cause = "the data mix reads, whose alignments are summed over, with other pairs";
            return Err(Error::data(cause).with_help("use them apart, or choose one [`alignment`] for all"));
        }
        Ok(())
    }

    pub(crate) fn is_joint_for(&self, data: &Dataset) -> bool {
        self.joint || !data.holds_pairs()
    }

    /// What a stored file says of the likelihood that it was made with.
    pub(crate) fn settings(&self, model: &Model, data: &Dataset) -> Entries<String> {
        let is_joint = self.is_joint_for(data) || model.sequences().is_some();
        let is_on_tree = !data.holds_pairs() && model.sequences().is_none();
        let band = self
            .band_for(data)
            .map(|band| band.to_string())
            .or(self.adaptive_band.then(|| "auto".to_owned()));
        let if_sampled = |value: String| self.is_sampled().then_some(value);
        given_settings(&[
            ("likelihood", Some(if is_joint { "joint" } else { "conditional" }.to_owned())),
            ("alignment", (model.sequences() != Some(1)).then(|| self.alignment_for(data).to_string())),
            ("band", band),
            ("corner_cutting", self.corner_cutting.filter(|_| is_on_tree).map(|way| way.to_string())),
            ("epsilon", (is_on_tree && !self.is_sampled()).then(|| self.epsilon.to_string())),
            ("inference", if_sampled("sampled".to_owned())),
            ("sweeps", self.sweeps.and_then(|sweeps| if_sampled(sweeps.to_string()))),
            ("keep_ends", (self.is_sampled() || self.keep_ends).then(|| self.keep_ends.to_string())),
            ("sampling_seed", if_sampled(self.seed.to_string())),
        ])
    }
}

/// The model with a root like the data's ancestors, if it has none.
pub(crate) fn with_root_from(model: &Model, data: &Dataset) -> Result<Model> {
    match model.file.root {
        Some(_) => Ok(model.clone()),
        None => Ok(model.with_root(data.mean_length(), data.frequencies()?)),
    }
}

/// The settings that have a value, as a stored file lists them.
pub(crate) fn given_settings(settings: &[(&str, Option<String>)]) -> Entries<String> {
    settings.iter().filter_map(|(name, value)| Some(((*name).to_owned(), value.clone()?))).collect()
}
