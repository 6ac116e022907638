//! What lies on each side of a read's alignment. Nobody knows just where a read begins and ends in the reference, and a
//! mapper chooses the ends that hide most errors.

/// The bases beyond one end of an alignment, in the order and on the strand of its pair.
#[derive(Debug, Clone, Default)]
pub(crate) struct Flank {
    pub reference: Vec<u8>,
    /// The bases that the mapper clipped, unless they are foreign.
    pub read: Vec<u8>,
    /// How many bases were clipped, if the file does not hold them.
    pub lost: Option<usize>,
}

/// The surroundings of a pair that is a read and its piece of the reference.
#[derive(Debug, Clone, Default)]
pub(crate) struct Flanks {
    /// Before the pair, and after it.
    pub sides: [Flank; 2],
    /// Whether the pair is on the other strand than the reference.
    pub is_reversed: bool,
    /// Of the reference's whole sequence, which may be a circle.
    pub target_length: usize,
}
