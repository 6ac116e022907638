//! Makes a data set from whatever the user named: files, folders, standard input, or scenarios to simulate.

use std::io::BufRead;
use std::path::{Path, PathBuf};

use crate::data::{
    Chunk, Dataset, Grouping, Pairing, ReadOptions, Reader, Simulation, detect_start, may_be_data,
    must_be_data, read_whole,
};
use crate::io::alignment::nexus::may_hold_sequences;
use crate::io::alignment::{Block, InputFormat, Record};
use crate::io::file_system::{is_file, is_folder, list};
use crate::io::ron_file::kind_of;
use crate::io::{Stream, Text};
use crate::simulate::Scenario;
use crate::sort::StableSort;
use crate::text::shorten;
use crate::{Alphabet, Error, Model, Result};

impl Dataset {
    /// Reads files, folders of them, standard input (`-`) and scenarios, which are simulated.
    /// `docs/data.md` lists the formats.
    pub fn read(inputs: &[impl AsRef<Path>], options: &ReadOptions) -> Result<Self> {
        Inputs::read(options, |all| inputs.iter().try_for_each(|input| all.add_path(input.as_ref())))
    }

    /// Reads the text of one file, in any of the text formats.
    pub fn from_text(text: &str, options: &ReadOptions) -> Result<Self> {
        Inputs::read(options, |all| {
            all.inputs.push("text".to_owned());
            all.reader.add_whole(Text::new("text", text))
        })
    }

    /// Reads one file from any source, in any format, compressed or not. Messages call it `name`.
    pub fn from_reader(name: &str, reader: impl BufRead + 'static, options: &ReadOptions) -> Result<Self> {
        Inputs::read(options, |all| {
            let mut stream = Stream::new(name, Box::new(reader))?;
            all.inputs.push(name.to_owned());
            if all.reader.add_in_pieces(&mut stream, true)? {
                return Ok(());
            }
            let text = Text::decode(read_whole(stream, all.reader.buffer.spare_bytes())?)?;
            all.reader.add_whole(text)
        })
    }

    /// Takes named rows, aligned or not, as the rows of one FASTA file. `newick` is their tree, if they have one. A
    /// message gives the number of a row as its line.
    pub fn from_sequences(
        rows: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
        newick: Option<&str>,
        options: &ReadOptions,
    ) -> Result<Self> {
        Inputs::read(options, |all| {
            let mut rows =
                rows.into_iter().map(|(name, row)| (name.as_ref().to_owned(), row.as_ref().to_owned()));
            all.add_rows(&mut rows, newick, None)
        })
    }

    /// Takes each ancestor with its descendant, aligned or not, and the branch length between them if that is known.
    pub fn from_pairs(
        pairs: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>, Option<f64>)>,
        options: &ReadOptions,
    ) -> Result<Self> {
        let mut rows = (1..).zip(pairs).flat_map(|(number, (ancestor, descendant, time))| {
            let time = time.map_or(String::new(), |time| format!(" t={time}"));
            [
                (format!("pair{number}/ancestor"), ancestor.as_ref().to_owned()),
                (format!("pair{number}/descendant{time}"), descendant.as_ref().to_owned()),
            ]
        });
        Inputs::read(options, |all| all.add_rows(&mut rows, None, Some(Pairing::Consecutive)))
    }

    /// Simulates a scenario.
    pub fn simulate(scenario: &Scenario, options: &ReadOptions) -> Result<Self> {
        Inputs::read(options, |all| all.add_scenario(scenario.clone(), scenario.name()))
    }
}

impl ReadOptions {
    /// The defaults, with the model's alphabet and the records that it takes.
    pub fn for_model(model: &Model) -> Self {
        let grouping = match model.sequences() {
            None | Some(2) => Grouping::Pairs,
            Some(1) => Grouping::Sequences,
            Some(sequences) => Grouping::Sets(sequences),
        };
        Self { alphabet: model.alphabet().cloned(), grouping, ..Self::default() }
    }
}

/// The inputs that have been read so far.
struct Inputs<'a> {
    options: &'a ReadOptions,
    reader: Reader<'a>,
    inputs: Vec<String>,
    /// For each input, the simulation that made all of it.
    simulations: Vec<Option<Simulation>>,
    /// The folder of the last file that was named by itself, and the record of a simulation there.
    beside: Option<(PathBuf, Option<Simulation>)>,
}

impl<'a> Inputs<'a> {
    fn read(options: &'a ReadOptions, add: impl FnOnce(&mut Self) -> Result<()>) -> Result<Dataset> {
        let mut all = Self {
            options,
            reader: Reader::new(options)?,
            inputs: Vec::new(),
            simulations: Vec::new(),
            beside: None,
        };
        add(&mut all)?;
        let simulation = all.simulation();
        let mut data = all.reader.finish(all.inputs)?;
        data.simulation = simulation;
        Ok(data)
    }

    /// Each of the `rows` is a header and its letters.
    fn add_rows(
        &mut self,
        rows: &mut dyn Iterator<Item = (String, String)>,
        newick: Option<&str>,
        pairing: Option<Pairing>,
    ) -> Result<()> {
        let text = Text::new("sequences", "");
        let letters = self.options.alphabet.as_ref().map_or("", Alphabet::letters);
        let mut block = Block { newick: newick.map(|newick| (1, newick.to_owned())), ..Block::default() };
        for (number, (header, row)) in (1..).zip(rows) {
            let mut record = Record::with_header(&header, number);
            record.extend(&row, letters, &text, number)?;
            block.records.push(record);
        }
        let format = InputFormat::Fasta;
        let blocks = format.tidy(vec![block], &text, letters)?;
        self.inputs.push(text.name.clone());
        self.reader.add(Chunk { text, format, blocks, pairing, is_simulated: false }, false)
    }

    fn add_path(&mut self, path: &Path) -> Result<()> {
        let name = path.display().to_string();
        if is_folder(path) {
            self.inputs.push(name);
            return self.add_folder(path);
        }
        let bare = name.strip_suffix(".ron").unwrap_or(&name);
        if Scenario::built_in().any(|(built_in, _)| built_in == bare) && !path.exists() {
            return self.add_scenario(Scenario::load(path)?, &name);
        }
        // A simulated file named by itself has its record beside it.
        let folder = path.parent().unwrap_or(path);
        self.beside.take_if(|(last, _)| last != folder);
        let (_, record) =
            self.beside.get_or_insert_with(|| (folder.to_owned(), Simulation::read(folder).ok().flatten()));
        let record = record.as_ref().filter(|record| wrote(record, path)).cloned();
        self.reader.is_simulated = record.is_some();
        let mut stream = Stream::open(path)?;
        if !self.reader.add_in_pieces(&mut stream, true)? {
            let text = Text::decode(read_whole(stream, self.reader.buffer.spare_bytes())?)?;
            let not_data = |cause, help| Err(Error::data(cause).in_file(&name).with_help(help));
            match kind_of(&text) {
                Some("Scenario") => {
                    return self.add_scenario(Scenario::parse(text, folder)?, &name);
                }
                Some("Model") => return not_data("this is a model, not data", "give it to [`Model::load`]"),
                Some("Manifest") => {
                    return not_data("this is a manifest, not data", "give it as [`manifest`]");
                }
                Some("Shard") => return not_data("these are counts, not data", "give them to [`fit::step`]"),
                _ => self.reader.add_whole(text)?,
            }
        }
        self.simulations.push(record);
        self.inputs.push(name);
        Ok(())
    }

    fn add_scenario(&mut self, mut scenario: Scenario, name: &str) -> Result<()> {
        self.options.seed.into_iter().for_each(|seed| scenario.set_seed(seed));
        self.reader.is_simulated = true;
        let (reader, mut lines_above) = (&mut self.reader, 0);
        let piece = reader.buffer.piece().filter(|_| reader.may_cut_pairs()).unwrap_or(usize::MAX);
        let record = scenario.to_texts((piece, reader.buffer.spare_bytes()), |content, continues| {
            let pairing = (continues || lines_above > 0).then_some(Pairing::Consecutive);
            let text = Text { name: format!("simulation of {name}"), content, lines_above };
            lines_above = if continues { lines_above + text.content.lines().count() } else { 0 };
            let chunk = reader
                .parse(text, if scenario.makes_reads() { InputFormat::Fastq } else { InputFormat::Fasta })?;
            reader.add(Chunk { pairing, ..chunk }, continues)
        })?;
        self.inputs.push(format!("simulated {}", record.summary));
        self.simulations.push(Some(record));
        Ok(())
    }

    fn add_folder(&mut self, folder: &Path) -> Result<()> {
        let mut paths = list(folder)?;
        paths.order_by(Ord::cmp);
        let mut record = Simulation::read(folder).unwrap_or_else(|error| {
            self.reader.buffer.warnings.insert(format!("the true values are not shown: {error}"));
            None
        });
        let named_apart = [&self.options.reference, &self.options.reads].into_iter().flatten();
        let named_apart = Vec::from_iter(named_apart.filter_map(|path| path.canonicalize().ok()));
        let simulated = record.as_ref().map(|record| record.files.clone()).unwrap_or_default();
        let (before, mut skipped) = (self.reader.buffer.files.len(), Vec::new());
        let is_named_apart =
            |path: &PathBuf| path.canonicalize().is_ok_and(|path| named_apart.contains(&path));
        paths.retain(|path| may_be_data(path) && (named_apart.is_empty() || !is_named_apart(path)));
        // Raw reads often lie beside what was made from them, so FASTQ counts only if nothing else does.
        for takes_fastq in [false, true] {
            skipped.clear();
            for path in &paths {
                let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
                self.reader.is_simulated = simulated.contains(&name);
                if self.add_if_data(path, must_be_data(&name), takes_fastq)? {
                    record = record.filter(|record| wrote(record, path));
                } else {
                    skipped.push(name);
                }
            }
            if self.reader.buffer.files.len() > before {
                break;
            }
        }
        let folder = folder.display().to_string();
        if self.reader.buffer.files.len() == before {
            return Err(Error::data("the folder holds no sequences or alignments").in_file(&folder));
        }
        if !skipped.is_empty() {
            let names = shorten(&skipped.join(", "), 200);
            let warning = format!("{folder}: skipped what is not a file of sequences: {names}");
            self.reader.buffer.warnings.insert(warning);
        }
        self.simulations.push(record);
        Ok(())
    }

    /// Returns whether the file was data. Unless it `is_required` to be, it has to show that on its first line.
    fn add_if_data(&mut self, path: &Path, is_required: bool, takes_fastq: bool) -> Result<bool> {
        if is_folder(path) || !(is_required || is_file(path)) {
            return Ok(false);
        }
        let mut stream = Stream::open(path)?;
        if self.reader.add_in_pieces(&mut stream, is_required)? {
            return Ok(true);
        }
        let format = if is_required { None } else { detect_start(&stream) };
        if !is_required && format.is_none_or(|format| format == InputFormat::Fastq && !takes_fastq) {
            return Ok(false);
        }
        match Text::decode(read_whole(stream, self.reader.buffer.spare_bytes())?) {
            // Any table of numbers starts as PHYLIP does, so that is believed only if the rest fits.
            Ok(text) if format == Some(InputFormat::Phylip) => {
                let chunk = self.reader.parse(text, InputFormat::Phylip);
                chunk.map_or(Ok(false), |chunk| self.reader.add(chunk, false).map(|()| true))
            }
            Ok(text) if format == Some(InputFormat::Nexus) && !may_hold_sequences(&text) => Ok(false),
            Ok(text) => self.reader.add_whole(text).map(|()| true),
            Err(error) if is_required => Err(error),
            Err(_) => Ok(false),
        }
    }

    /// The record of the inputs' true values, if they all have the same ones.
    fn simulation(&self) -> Option<Simulation> {
        let first = self.simulations.first()?.as_ref()?;
        let agrees =
            |record: &Option<Simulation>| record.as_ref().is_some_and(|run| run.truth == first.truth);
        self.simulations.iter().all(agrees).then(|| first.clone())
    }
}

fn wrote(record: &Simulation, path: &Path) -> bool {
    record.files.iter().any(|name| path.file_name() == Some(name.as_ref()))
}
