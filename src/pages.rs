//! Huge pages for large arrays, where the platform offers them.
//!
//! They are quicker to touch for the first time, and a wavefront or a Fourier transform streams
//! through dozens of planes at once, which outruns a TLB of small pages.

pub fn zeros(length: usize) -> Vec<f64> {
    let values = vec![0.0; length];
    prefer_huge_pages(&values);
    values
}

#[cfg(target_os = "linux")]
pub fn prefer_huge_pages(memory: &[f64]) {
    const HUGE_PAGE: usize = 2 << 20;
    let skipped = memory.as_ptr().cast::<u8>().align_offset(HUGE_PAGE);
    if let Some(length) = size_of_val(memory).checked_sub(skipped) {
        let start = memory.as_ptr().wrapping_byte_add(skipped).cast_mut();
        // SAFETY: the range lies within `memory`, and this advice does not change its contents.
        unsafe {
            libc::madvise(
                start.cast(),
                length - length % HUGE_PAGE,
                libc::MADV_HUGEPAGE,
            )
        };
    }
}

#[cfg(not(target_os = "linux"))]
pub fn prefer_huge_pages(_: &[f64]) {}
