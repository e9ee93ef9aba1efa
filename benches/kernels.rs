//! The hot loops, on one thread: `cargo bench --features bench`, and again with `bench,lapack`.

use std::sync::Arc;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use palmgp::data::Dataset;
use palmgp::expert::gp::{Block, GpLearner, Likelihood};
use palmgp::expert::{Expert, Home, Learner};
use palmgp::kernel::{Covariance, Kernel};
use palmgp::neighbors::Tree;
use palmgp::points::Points;
use palmgp::random::uniform;
use palmgp::runtime::Stop;

const QUERIES: usize = 960;

fn points(count: usize, seed: u64) -> Points {
    Points::new((0..2 * count).map(|i| uniform(seed, i)).collect(), 2)
}

fn expert(criterion: &mut Criterion) {
    let covariance =
        Covariance::new(&[Kernel::Matern32], 2, vec![0.0, 1.0, 1.0, 0.0, -4.0]).unwrap();
    let learner = GpLearner {
        covariance: Arc::new(covariance),
        constant_mean: true,
        refine: None,
        rescale: None,
        cache: usize::MAX.into(),
        recent: Arc::default(),
    };
    let likelihood = Likelihood { constant_mean: true, scale_dof: 6.0 };
    for size in [64, 128, 256] {
        let data = Dataset::new(points(size, 1), (0..size).map(|i| uniform(2, i)).collect(), None)
            .unwrap();
        let (rows, queries): (Vec<u32>, _) = ((0..size as u32).collect(), points(QUERIES, 3));
        let home = Home { data: &data, center: &[0.5; 2], rows: &rows, stop: &Stop::default() };
        let fitted = learner.fit(home).unwrap();
        let mut group = criterion.benchmark_group(format!("expert of {size}"));
        group.bench_function("fit", |bench| bench.iter(|| learner.fit(home)));
        group.bench_function("likelihood", |bench| {
            bench.iter(|| {
                likelihood.deviance(&learner.covariance, &data, Block::whole(&rows), &[0, 1, 2, 4])
            })
        });
        group.throughput(Throughput::Elements(QUERIES as u64));
        group.bench_function("predict", |bench| bench.iter(|| fitted.predict(home, &queries)));
    }
}

fn tree(criterion: &mut Criterion) {
    let (tree, mut seed) = (Tree::new(&points(100_000, 1), &Stop::default()).unwrap(), 0);
    criterion.bench_function("64 nearest of 100,000", |bench| {
        bench.iter(|| {
            seed += 1;
            tree.nearest(&[uniform(seed, 0), uniform(seed, 1)], 64)
        });
    });
}

criterion_group!(benches, expert, tree);
criterion_main!(benches);
