//! Many runs in one folder.
