//! The choice of vector instructions at run time.

/// Compiles `$work` for each instruction set, and runs it with `$simd` bound to the token of `$level`.
/// SSE4.2 adds nothing for doubles, so it shares the code for SSE2. On x86-64, only tests run portable code.
macro_rules! dispatch {
    ($level:expr, $simd:ident => $work:expr) => {{
        #[cfg(target_arch = "x86_64")]
        {
            use fearless_simd::{Level, Simd};
            match $level {
                Level::Avx512($simd) => Simd::vectorize($simd, #[inline(always)] || $work),
                Level::Avx2($simd) => Simd::vectorize($simd, #[inline(always)] || $work),
                #[cfg(test)]
                Level::Fallback($simd) => Simd::vectorize($simd, #[inline(always)] || $work),
                level => {
                    let $simd = level.as_sse2().expect("every x86-64 processor has SSE2");
                    Simd::vectorize($simd, #[inline(always)] || $work)
                }
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        fearless_simd::dispatch!($level, $simd => $work)
    }};
}

pub(crate) use dispatch;

/// The widest instructions that this processor has.
pub(crate) fn best_level() -> fearless_simd::Level {
    static LEVEL: std::sync::LazyLock<fearless_simd::Level> =
        std::sync::LazyLock::new(fearless_simd::Level::new);
    *LEVEL
}
