//! The built-in models: ordinary model files, embedded in the program.

use super::Model;
use crate::Result;
use crate::io::Text;

macro_rules! files {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../models/", $name, ".ron")))),*]
    };
}

pub(super) const BUILT_IN: &[(&str, &str)] = files!(
    "tkf91",
    "tkf92",
    "long-indel",
    "affine",
    "local",
    "mixture",
    "mixture-local",
    "blocks",
    "hydrophobic",
    "nested",
    "single-event",
    "casino",
    "cpg",
    "pair",
    "protein",
    "protein-global",
    "nucleotide"
);

impl Model {
    /// A built-in model, whatever files the working folder holds.
    pub(crate) fn load_built_in(name: &str) -> Result<Self> {
        let (_, text) = BUILT_IN.iter().find(|(own, _)| *own == name).expect("the model is built in");
        Self::parse(Text::new(&format!("built-in model {name}"), text))
    }
}
