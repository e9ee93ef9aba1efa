use proptest::prelude::*;

use super::*;
use crate::data::{Dataset, RowNoise};
use crate::kernel::Kernel::{self, *};
use crate::kernel::{Form, Metric, Reading};
use crate::random::uniform;
use crate::runtime::Stop;
use crate::simd::levels::at_each_level;
use crate::testing::{assert_close, random_points, seeded, wavy_data};

const KERNELS: [Kernel; 6] = [Gaussian, Matern12, Matern32, Matern52, Matern72, Wendland(7)];

fn covariance(kernels: &[Kernel], dim: usize, seed: u64) -> Covariance {
    let count = kernels.len() * (1 + Metric::parameter_count(dim));
    let parameters = (0..count).map(|i| uniform(seed, i) - 0.3).chain([-4.0]).collect();
    Covariance::new(kernels, dim, parameters).unwrap()
}

/// On three inputs: a kernel, plus a periodic one times a rough one, plus a kernel for each category
/// of the last input, plus a slope on the second feature that varies.
fn algebra(seed: u64) -> Covariance {
    let form = |kernel, reading, multiplies| Form { kernel, reading, multiplies };
    let forms = [
        Matern52.into(),
        form(Gaussian, Reading::Chord(0.4), false),
        form(Matern12, Reading::Distance, true),
        Matern32.into(),
        form(Category, Reading::Distance, true),
        form(Gaussian, Reading::Feature(1), false),
        form(Matern32, Reading::Distance, true),
    ];
    let mut parameters = covariance(&[Gaussian; 7], 3, seed).parameters().to_vec();
    parameters[8..14].copy_from_slice(&[-40.0, 2.0, -40.0, 0.0, 0.0, 0.0]);
    parameters[29..35].copy_from_slice(&[-40.0, -40.0, 1.0, 0.0, 0.0, 0.0]);
    Covariance::new(&forms, 3, parameters).unwrap()
}

/// Rows for [`algebra`], in three categories.
fn in_categories(count: usize, seed: u64) -> Dataset {
    let data = wavy_data(count, 3, seed);
    let x = Points::from_rows(data.x().rows().map(|x| [x[0], x[1], (3.0 * x[2]).floor()]), 3);
    with_features(&Dataset::new(x, data.y().to_vec(), None).unwrap(), !seed)
}

fn check_gradient(
    likelihood: Likelihood,
    at: &Covariance,
    data: &Dataset,
    block: Block,
    free: &[usize],
) {
    let value = |index: usize, change: f64| {
        let mut parameters = at.parameters().to_vec();
        parameters[index] += change;
        let moved = at.with_parameters(parameters).unwrap();
        likelihood.deviance(&moved, data, block, &[]).unwrap().value
    };
    let expected: Vec<f64> =
        free.iter().map(|&i| (value(i, 1e-5) - value(i, -1e-5)) / 2e-5).collect();
    for deviance in at_each_level(|| likelihood.deviance(at, data, block, free).unwrap()) {
        assert_close(&deviance.gradient, &expected, 1e-5);
    }
}

fn learner(covariance: Covariance, cache: usize) -> GpLearner {
    let (covariance, cache) = (Arc::new(covariance), cache.into());
    GpLearner {
        covariance,
        constant_mean: true,
        refine: None,
        rescale: None,
        cache,
        recent: Arc::default(),
    }
}

fn on_rows<T>(data: &Dataset, rows: &[u32], work: impl FnOnce(Home) -> Result<T>) -> T {
    work(Home { data, center: data.x().row(0), rows, stop: &Stop::default() }).unwrap()
}

fn predictions(learner: &GpLearner, data: &Dataset, rows: &[u32], queries: &Points) -> Vec<f64> {
    let moments = on_rows(data, rows, |home| learner.fit(home)?.predict(home, queries));
    moments.iter().flat_map(|m| [m.mean, m.latent]).collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn gradients_match_finite_differences(
        kernels in prop::collection::vec(prop::sample::select(&KERNELS[..]), 1..3),
        dim in 1..4usize,
        constant_mean: bool,
        scale_dof in prop::sample::select(&[0.0, 4.0, f64::INFINITY][..]),
        given in 0..20usize,
        seed: u64,
    ) {
        let plain = wavy_data(21, dim, seed);
        let noise = RowNoise { share: 0.5, known: 0.01, spare: 1.0, scatter: 0.02 };
        let data = Dataset::new(plain.x().clone(), plain.y().to_vec(), Some(vec![noise; 21])).unwrap();
        let rows: Vec<u32> = (0..21).collect();
        let at = covariance(&kernels, dim, seed);
        let likelihood = Likelihood { constant_mean, scale_dof };
        let free: Vec<usize> = (0..at.parameters().len()).collect();
        check_gradient(likelihood, &at, &data, Block { rows: &rows, given, weight: 0.7 }, &free);
    }

    #[test]
    fn every_simd_level_agrees(
        kernels in prop::collection::vec(prop::sample::select(&KERNELS[..]), 1..3),
        dim in 1..9usize,
        n in 1..70u32,
        queries in 1..130usize,
        seed: u64,
    ) {
        let (data, queries) = (wavy_data(70, dim, seed), random_points(queries, dim, !seed));
        let learner = learner(covariance(&kernels, dim, seed), usize::MAX);
        let rows: Vec<u32> = (0..n).collect();
        let results = at_each_level(|| predictions(&learner, &data, &rows, &queries));
        for result in &results {
            assert_close(result, &results[0], 1e-11);
        }
    }
}

#[test]
fn a_rebuilt_factor_gives_the_same_bits_as_a_cached_one() {
    let (data, queries) = (wavy_data(90, 3, 1), random_points(50, 3, 2));
    let rows: Vec<u32> = (0..90).collect();
    let with =
        |cache| predictions(&learner(covariance(&[Matern52], 3, 3), cache), &data, &rows, &queries);
    assert_eq!(with(0), with(usize::MAX));
}

#[test]
fn recent_factors_are_not_mixed_up() {
    let (data, query) = (wavy_data(90, 3, 1), random_points(1, 3, 2));
    let rows: Vec<u32> = (0..90).collect();
    let [dropping, keeping] =
        [0, usize::MAX].map(|cache| learner(covariance(&[Matern52], 3, 3), cache));
    for rows in rows.chunks(30) {
        on_rows(&data, rows, |home| {
            let (dropped, expected) =
                (dropping.fit(home)?, keeping.fit(home)?.predict(home, &query)?);
            assert_eq!(
                [dropped.predict(home, &query)?, dropped.predict(home, &query)?],
                [&expected[..]; 2]
            );
            Ok(())
        });
    }
}

#[test]
fn leaving_a_row_out_matches_a_refit_without_it() {
    let data = wavy_data(40, 2, 5);
    let learner = learner(covariance(&[Matern32, Gaussian], 2, 6), usize::MAX);
    let rows: Vec<u32> = (0..30).collect();
    let asked = [0, 17, 29, 35];
    let got = on_rows(&data, &rows, |home| learner.fit(home)?.predict_left_out(home, &asked));
    for (row, got) in asked.into_iter().zip(got) {
        let others: Vec<u32> = rows.iter().copied().filter(|&other| other != row).collect();
        let expected = predictions(&learner, &data, &others, &data.x().select(&[row]));
        assert_close(&[got.mean, got.latent], &expected, 1e-10);
    }
}

#[test]
fn the_search_ends_where_the_gradient_vanishes() {
    let data = wavy_data(200, 2, 8);
    let rows: Vec<u32> = (0..200).collect();
    let (blocks, indices) = ([&rows[..100], &rows[100..]].map(Block::whole), [0, 1, 2, 4]);
    let prior = Prior::Normal { mean: 0.0, std: f64::INFINITY };
    let free = indices.map(|index| Free { index, span: 1, low: -20.0, high: 20.0, prior }).to_vec();
    let likelihood = Likelihood { constant_mean: true, scale_dof: f64::INFINITY };
    let search = Search { likelihood, free, steps: 60, tolerance: 1e-9 };
    let start = Covariance::new(&[Gaussian], 2, vec![0.0, 2.0, 2.0, 0.0, -2.0]).unwrap();
    let (found, _) = search.run(&start, &data, &blocks, &Stop::default()).unwrap();
    let [a, b] = blocks.map(|block| likelihood.deviance(&found, &data, block, &indices).unwrap());
    assert_close(&a.plus(b).gradient, &[0.0; 4], 1e-2);
    // The noise is uniform on a range of 0.1.
    assert!((found.nugget() / (0.01 / 12.0) - 1.0).abs() < 0.25);
}

/// The same rows, with two features each.
fn with_features(data: &Dataset, seed: u64) -> Dataset {
    let features = (0..2 * data.len()).map(|i| uniform(seed, i)).collect();
    Dataset::new(data.x().clone().with_features(features, 2), data.y().to_vec(), None).unwrap()
}

#[test]
fn features_enter_every_way_of_asking_alike() {
    let data = with_features(&wavy_data(40, 2, 5), 9);
    let learner = learner(covariance(&[Matern52], 2, 6), usize::MAX);
    let (rows, query) = ((0..30).collect::<Vec<u32>>(), data.x().select(&[29]));
    let expected = predictions(&learner, &data, &rows[..29], &query);
    let left_out = on_rows(&data, &rows, |home| learner.fit(home)?.predict_left_out(home, &[29]));
    assert_close(&[left_out[0].mean, left_out[0].latent], &expected, 1e-10);
    on_rows(&data, &rows[..29], |home| {
        let expert = learner.fit(home)?;
        let moments = expert.gradient(home, &query)?[0];
        assert_close(&[moments.mean, moments.latent], &expected, 1e-10);
        assert_close(&expert.error_covariance(home, &query)?.column(0)[..1], &expected[1..], 1e-10);
        Ok(())
    });
}

#[test]
fn an_innovation_is_the_standardised_error_of_kriging_from_earlier_rows() {
    let plain = wavy_data(20, 2, 5);
    let (covariance, rows) = (covariance(&[Matern32], 2, 6), (0..20).collect::<Vec<u32>>());
    let found = innovations(&covariance, &with_features(&plain, 9), &rows, 5).unwrap();
    let (nugget, learner) = (covariance.nugget(), learner(covariance, usize::MAX));
    for (row, found) in (5..20).zip(found.chunks_exact(3)) {
        let guess = predictions(&learner, &plain, &rows[..row], &plain.x().select(&[row as u32]));
        let expected = (plain.y()[row] - guess[0]) / (guess[1] + nugget).sqrt();
        assert_close(&found[2..], &[expected], 1e-9);
    }
}

#[test]
fn given_rows_take_their_own_deviance_away() {
    let (data, rows) = (wavy_data(30, 2, 3), (0..30).collect::<Vec<u32>>());
    let at = covariance(&[Matern32, Matern12], 2, 4);
    let likelihood = Likelihood { constant_mean: true, scale_dof: 6.0 };
    let value = |block| likelihood.deviance(&at, &data, block, &[]).unwrap().value;
    let expected = 2.0 * (value(Block::whole(&rows)) - value(Block::whole(&rows[..11])));
    assert_close(&[value(Block { rows: &rows, given: 11, weight: 2.0 })], &[expected], 1e-12);
}

#[test]
fn products_have_the_gradients_of_finite_differences() {
    let (data, rows, at) = (in_categories(30, 1), (0..30).collect::<Vec<u32>>(), algebra(2));
    let is_held = |i: &usize| [8, 10, 11, 12, 13].contains(i) || (29..35).contains(i);
    let free: Vec<usize> = (0..at.parameters().len()).filter(|i| !is_held(i)).collect();
    let likelihood = Likelihood { constant_mean: true, scale_dof: 6.0 };
    check_gradient(likelihood, &at, &data, Block { rows: &rows, given: 9, weight: 1.0 }, &free);

    let (learner, query) = (learner(at, usize::MAX), in_categories(1, 7).x().clone());
    let found = on_rows(&data, &rows, |home| learner.fit(home)?.gradient(home, &query));
    for axis in 0..2 {
        let [above, below] = [1e-6, -1e-6].map(|step| {
            let mut x = query.values().to_vec();
            x[axis] += step;
            let moved = Points::new(x, 3).with_features(query.all_features().to_vec(), 2);
            predictions(&learner, &data, &rows, &moved)
        });
        let expected = [0, 1].map(|i| (above[i] - below[i]) / 2e-6);
        assert_close(&[found[1 + axis].mean, found[1 + axis].latent], &expected, 1e-6);
    }
}

#[test]
fn products_enter_every_way_of_asking_alike() {
    let (data, learner) = (in_categories(30, 1), learner(algebra(2), usize::MAX));
    let (rows, query) = ((0..30).collect::<Vec<u32>>(), data.x().select(&[29]));
    let left_out = on_rows(&data, &rows, |home| learner.fit(home)?.predict_left_out(home, &[29]));
    for expected in at_each_level(|| predictions(&learner, &data, &rows[..29], &query)) {
        assert_close(&[left_out[0].mean, left_out[0].latent], &expected, 1e-10);
    }
    let covariance = &*learner.covariance;
    let points = crate::kernel::Embedded::new(covariance, &[0.0; 3], data.inputs(&rows));
    let [mut column, mut spare] = [[0.0; 32]; 2];
    covariance.column(&points, 3, &mut column, &mut spare);
    assert_close(&column[3..30], &covariance.gram(&points).column(3)[3..30], 1e-14);
}
