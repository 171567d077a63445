// What the translation of a declared program works with.

import formula::operations;

// A value knows whether it has one, so that the branch which a test passes over does no harm.
struct Checked {
    value: Number,
    undefined: bool,
}

// The result of the latest operation, whose operands were `lacking` a value or not.
fn checked(value: Number, lacking: bool) -> Checked {
    let result = Checked(value, lacking || undefined);
    undefined = false;
    return result;
}

fn checked_select(test: Checked, yes: Checked, no: Checked) -> Checked {
    let lacking = select(no.undefined, yes.undefined, is_positive(test.value));
    return Checked(op_select(test.value, yes.value, no.value), test.undefined || lacking);
}

fn lacks_a_value(x: Checked) -> bool { return x.undefined | attains(x.value, 1023); }
