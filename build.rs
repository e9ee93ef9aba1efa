//! With the feature `lapack`, links the system's OpenBLAS.
//!
//! ndarray-linalg's own feature for that compiles an HTTP client and a TLS library, to download
//! sources that are then not used.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if std::env::var_os("CARGO_FEATURE_LAPACK").is_some() {
        println!("cargo::rustc-link-lib=openblas");
    }
}
