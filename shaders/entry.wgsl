// Where every kernel starts.

import real::common;
import types;

// A 0 that no compiler can know, for the pins of `real/`. A uniform will not do: some drivers
// compile a kernel again with its uniforms' values, if that makes it much shorter.
var<private> hidden_zero: u32;

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) thread: u32) {
    // No dispatch has a third dimension.
    hidden_zero = group.z;
    work(group, thread);
}
