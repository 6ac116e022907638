//! The built-in models: ordinary model files, embedded in the program.

macro_rules! files {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../models/", $name, ".ron")))),*]
    };
}

pub(super) const BUILT_IN: &[(&str, &str)] = files!("tkf91", "affine", "local");
