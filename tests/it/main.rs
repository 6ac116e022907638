//! Tests through the public library and the program. They share one binary, which saves linking time.

mod align;
mod bad_input;
mod command_line;
mod common;
mod ehmm;
mod export;
mod formats;
mod fuzz;
mod generators;
mod library_models;
mod multiple;
mod profiles;
mod rates;
mod reading;
mod reference;
mod report;
mod resume;
mod shards;
mod simulate;
mod stored_files;
mod streaming;
mod train;
mod trees;
mod tutorial;
