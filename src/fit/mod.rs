//! Fits a model to data: Baum–Welch for free rows and tables, L-BFGS for parameters, and both together.
//!
//! `docs/training.md` describes the methods, the priors and the standard errors.
//!
//! ```
//! use branchhmm::fit::{Options, train};
//! use branchhmm::simulate::Scenario;
//! use branchhmm::{Dataset, Model};
//!
//! let mut scenario = Scenario::load("tkf91")?;
//! scenario.set("mu", &[0.2])?;
//! scenario.set_count(100);
//! let data = Dataset::simulate(&scenario, &Default::default())?;
//! let fit = train(&Model::load("tkf91")?, &data, &Options::default(), &|_| {})?;
//! let [low, high] = fit.estimate("mu").and_then(|mu| mu.interval).unwrap();
//! assert!(0.18 < low && high < 0.22);
//! # Ok::<(), branchhmm::Error>(())
//! ```

// A fit reads in this order. It sees the data only through the E-step's interface, `likelihood::EStep`.
//
// 1. `train` chooses the root, and `optimum` prepares the start, with `time_scale` and `knot_placement`.
// 2. `objective` adds the `prior` to the E-step's likelihood, and turns its counts into gradients.
// 3. `rounds` maximises it by `m_step`, L-BFGS and SQUAREM, in the `coordinates` of a `transform`, scaled by the
//    `complete_information`. `checkpoint` saves the progress.
// 4. `standard_errors` come from the `curvature` at the optimum and from `clusters`, or from a `bootstrap`.
//    `held_times` goes round again, if curves are wanted where times were estimated.
// 5. `provenance` adds notes to the `result`, and the record of training to its model.
//
// If the E-step samples, `monte_carlo_em` replaces `rounds`, and `louis` corrects the curvature and the optimum.
// `shards` runs the same steps on counts that were made elsewhere.

mod bootstrap;
mod checkpoint;
mod clusters;
mod complete_information;
mod coordinates;
mod curvature;
mod derived;
mod estimate;
mod held_times;
mod knot_placement;
mod louis;
mod m_step;
mod monte_carlo_em;
mod objective;
mod optimum;
mod options;
mod prior;
mod provenance;
mod result;
mod rounds;
mod shards;
mod standard_errors;
#[cfg(test)]
mod tests;
mod time_scale;
mod train;
mod transform;

pub(crate) use self::checkpoint::{Header, REVISION};
pub use self::derived::Derived;
pub use self::estimate::{Estimate, Status};
pub use self::options::{Checkpoint, Errors, Knots, Method, Options, Progress};
pub use self::result::Fit;
pub use self::shards::{count_shard, step, train_from_shards};
pub use self::train::train;
pub(crate) use self::train::unscored_fit;
