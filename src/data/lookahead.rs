//! Asks the cache for frames that will be read soon. The processor does not foresee long strides itself.

#[derive(Clone, Copy)]
pub(crate) struct Lookahead {
    pub(super) next: *const u8,
    pub(super) stride: isize,
}

/// Asks for a line in the nearest cache.
#[inline(always)]
pub(crate) fn fetch<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint, and is harmless at any address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

impl Lookahead {
    #[inline(always)]
    pub fn fetch_next(&mut self) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch is a hint, and is harmless at any address.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(self.next.cast());
        }
        self.next = self.next.wrapping_offset(self.stride);
    }
}
