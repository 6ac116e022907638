//! The built-in models: ordinary model files, embedded in the program.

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
    "single-event"
);
