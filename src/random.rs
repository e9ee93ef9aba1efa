//! Random numbers as a pure function of a seed and a counter.
//!
//! No generator state is shared, so a result cannot depend on how work is split among threads.

/// A well-mixed word for `counter` in the stream `seed` (the SplitMix64 finaliser).
pub fn word(seed: u64, counter: u64) -> u64 {
    let mut z = seed.wrapping_add(counter.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// A uniform draw from [0, 1).
pub fn uniform(seed: u64, counter: usize) -> f64 {
    (word(seed, counter as u64) >> 11) as f64 / (1u64 << 53) as f64
}

/// A standard normal draw, by the Box–Muller transform.
pub fn normal(seed: u64, counter: usize) -> f64 {
    let radius = (-2.0 * (1.0 - uniform(seed, 2 * counter)).ln()).sqrt();
    radius * (std::f64::consts::TAU * uniform(seed, 2 * counter + 1)).cos()
}
