//! Hints about memory, each doing nothing special where the platform has no such thing.

use pulp::Simd;

use super::lanes::Lanes;

/// Asks for the cache line at `address` ahead of time.
#[inline(always)]
pub fn prefetch(address: *const f64) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is only a hint, harmless at any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T1, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T1>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Stores straight to memory, without first reading the cache line.
///
/// # Safety
/// A whole, aligned vector must be writable at `to`, and nothing may touch it again before this
/// thread calls [`end_streaming`].
#[inline(always)]
pub unsafe fn stream<S: Simd>(lanes: Lanes<S>, to: *mut f64) {
    // SAFETY: the caller's promise. Vectors of each width exist only where its instructions do.
    unsafe {
        #[cfg(target_arch = "x86_64")]
        use std::arch::x86_64::{_mm256_stream_pd, _mm512_stream_pd};
        match S::F64_LANES {
            #[cfg(target_arch = "x86_64")]
            8 => _mm512_stream_pd(to, bytemuck::cast(lanes.register())),
            #[cfg(target_arch = "x86_64")]
            4 => _mm256_stream_pd(to, bytemuck::cast(lanes.register())),
            _ => lanes.store(to),
        }
    }
}

#[inline(always)]
pub fn end_streaming() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has this fence.
    unsafe {
        std::arch::x86_64::_mm_sfence();
    }
}
