// The choices that make up a form. They are constants, which the compiler folds away, unless
// runs of different forms share the kernel.

fn reaches(distance: u32) -> bool {
    return (select(REACH, run.reach, MIXED) & (1u << (distance - 1u))) != 0u;
}

fn uses_midpoint() -> bool { return select(MIDPOINT, run.midpoint != 0u, MIXED); }
fn expands() -> bool { return select(EXPANDS, run.expands != 0u, MIXED); }
fn power_of(term: u32) -> u32 { return select(POWERS[term], run.terms[term].p, MIXED); }
