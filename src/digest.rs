//! Short fingerprints, which record what a stored file was made from.
//!
//! They are stored, so they must be the same on every machine and in every release: XXH64 with seed 0, over
//! little-endian numbers.

use std::hash::Hasher;

use twox_hash::XxHash64;

#[derive(Default)]
pub(crate) struct Digest(XxHash64);

impl Digest {
    pub fn count(&mut self, count: u64) -> &mut Self {
        self.0.write(&count.to_le_bytes());
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.count(bytes.len() as u64).0.write(bytes);
        self
    }

    pub fn numbers(&mut self, numbers: &[f64]) -> &mut Self {
        numbers.iter().fold(self.count(numbers.len() as u64), |digest, number| digest.count(number.to_bits()))
    }

    pub fn places(&mut self, places: &[usize]) -> &mut Self {
        places.iter().fold(self.count(places.len() as u64), |digest, &place| digest.count(place as u64))
    }

    pub fn value(&self) -> u64 {
        self.0.finish()
    }

    pub fn text(&self) -> String {
        format!("{:016x}", self.value())
    }
}
