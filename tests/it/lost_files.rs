//! Nothing that a run reads, and nothing that an earlier run left, is lost.
