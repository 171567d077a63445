// Runs a program that is too long to write out, an instruction a turn, with the same results.
// The host supplies `apply(operation, n, a, b, c)`, and the kernel `stored_constant(index)`.

// Each is the operation, its n and the result's register in 8, 8 and 16 bits, and then the
// operands' registers.
@group(0) @binding(CODE_BINDING) var<storage, read> instructions: array<vec4<u32>>;

// The midpoints, the old values, the constants, the coefficients and any fractions come first.
var<private> registers: array<Number, REGISTERS>;
var<private> loaded_constants: u32;

fn interpret(first: u32, end: u32, midpoint: Numbers, old: Numbers) {
    @unroll for (var field = 0u; field < FIELDS; field++) {
        registers[field] = midpoint[field];
        registers[FIELDS + field] = old[field];
    }
    for (; loaded_constants < CONSTANT_SLOTS; loaded_constants++) {
        registers[2u * FIELDS + loaded_constants] = constant(stored_constant(loaded_constants));
    }
    @if(CHANGING) {
        for (var index = 0u; index < POTENTIAL_COEFFICIENTS; index++) {
            registers[2u * FIELDS + CONSTANT_SLOTS + index] = constant(plan.coefficients[index]);
        }
    }
    @if(POSITIONAL) {
        @unroll for (var axis = 0u; axis < AXES; axis++) {
            registers[2u * FIELDS + CONSTANT_SLOTS + POTENTIAL_COEFFICIENTS + axis] = fractions[axis];
        }
    }
    for (var next = first; next < end; next++) {
        let words = instructions[next];
        let result = apply(words.x & 0xffu, (words.x >> 8u) & 0xffu, registers[words.y], registers[words.z], registers[words.w]);
        registers[words.x >> 16u] = result;
    }
}
