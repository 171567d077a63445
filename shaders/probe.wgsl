// Shows the host what this device makes of `Real` arithmetic.

@group(0) @binding(0) var<uniform> run: Run;
@group(0) @binding(1) var<storage, read> operands: array<array<Real, 2>>;
@group(0) @binding(2) var<storage, read_write> results: array<array<Real, 4>>;

@compute @workgroup_size(THREADS)
fn main(@builtin(global_invocation_id) id: vec3<u32>) {
    let a = operands[id.x][0];
    let b = operands[id.x][1];
    results[id.x] = array(add(a, b), mul(a, b), div(a, b), sinc_pi(a));
}
