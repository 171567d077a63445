// What both kernels of the explicit stepper share. A batch is a table with a row for each stage, whose
// columns are those of `model/explicit/columns.rs`, and then any coefficients of the update.
// The kernel binds `table` and `progress`.

import formula::checked;
import friedmann::fixed_sum;

struct Progress {
    // The next row, by the copy of the fields that it starts from. No dispatch writes the one that it reads.
    next: array<u32, 2>,
    // For each row, the `rank` of the largest value that it gave each φ and ψ.
    ranks: array<atomic<u32>>,
}

@group(0) @binding(0) var<uniform> part: Part;
@group(0) @binding(1) var<storage, read> constants: array<Wide>;

var<private> row: u32;

fn column(index: u32) -> Number { return constant(table[row * COLUMNS + index]); }
