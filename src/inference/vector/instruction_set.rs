//! The instruction sets that this processor has.

use fearless_simd::{Fallback, Level};

use crate::error::{Error, Result};

#[derive(Debug, Clone, Copy)]
pub enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512(fearless_simd::Avx512),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
    Portable(Fallback),
}

/// Evaluates `$body` with `$simd` bound to the token of the instruction set.
macro_rules! with_simd {
    ($set:expr, $simd:ident => $body:expr) => {
        match $set {
            #[cfg(target_arch = "x86_64")]
            $crate::inference::InstructionSet::Avx512($simd) => $body,
            #[cfg(target_arch = "x86_64")]
            $crate::inference::InstructionSet::Avx2($simd) => $body,
            #[cfg(target_arch = "aarch64")]
            $crate::inference::InstructionSet::Neon($simd) => $body,
            $crate::inference::InstructionSet::Portable($simd) => $body,
        }
    };
}
pub(crate) use with_simd;

impl InstructionSet {
    /// With their names, fastest first.
    pub fn available() -> Vec<(&'static str, Self)> {
        let sets = [
            #[cfg(target_arch = "x86_64")]
            ("avx512", Level::new().as_avx512().map(Self::Avx512)),
            #[cfg(target_arch = "x86_64")]
            ("avx2", Level::new().as_avx2().map(Self::Avx2)),
            #[cfg(target_arch = "aarch64")]
            ("neon", Level::new().as_neon().map(Self::Neon)),
            ("portable", Some(Self::Portable(Fallback::new()))),
        ];
        sets.into_iter().filter_map(|(name, set)| Some((name, set?))).collect()
    }

    /// The set of this name, or the fastest.
    pub fn choose(name: Option<&str>) -> Result<Self> {
        let available = Self::available();
        let found = available.iter().find(|(own, _)| name.is_none_or(|name| name == *own));
        found.map(|&(_, set)| set).ok_or_else(|| {
            let names: Vec<_> = available.iter().map(|(name, _)| *name).collect();
            let (name, names) = (name.unwrap_or_default(), names.join(", "));
            Error::Invalid(format!("this processor has no instruction set {name:?}; choose among {names}"))
        })
    }

    pub(super) fn has_eight_doubles(self) -> bool {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => true,
            _ => false,
        }
    }
}
