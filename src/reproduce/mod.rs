//! The paper's cases, figures and claims.
