use std::sync::Arc;

use super::*;
use crate::expert::gp::Rescale;
use crate::kernel::{Covariance, Kernel};
use crate::linalg::Square;
use crate::random::uniform;

const LENGTH: f64 = 9.0;
const NUGGET: f64 = 0.01;

fn filler(size: usize) -> Filler {
    let parameters = vec![0.0, -LENGTH.ln(), -LENGTH.ln(), 0.0, NUGGET.ln()];
    let learner = GpLearner {
        covariance: Arc::new(Covariance::new(&[Kernel::Matern12], 2, parameters).unwrap()),
        constant_mean: true,
        refine: None,
        rescale: Some(Rescale { dof: 2.0, share: 1.0, noise: true }),
        cache: usize::MAX.into(),
        recent: Arc::default(),
    };
    Filler::new(learner, size).unwrap()
}

fn values(area: &Area, is_gap: impl Fn(Cell) -> bool) -> Vec<f64> {
    let value = |[i, j]: Cell| (i as f64 / 7.0).sin() + j as f64 / 50.0 + uniform(1, 999 * i + j);
    area.cells().map(|cell| if is_gap(cell) { f64::NAN } else { value(cell) }).collect()
}

fn pyramid(window: &Window, averages: bool) -> Pyramid {
    let axes = [&window.area.rows, &window.area.columns];
    let grid = Grid::new(axes.map(|span| span.clone().map(|at| at as f64).collect()), None);
    let mut pyramid = Pyramid::new(grid.unwrap(), averages, window.width());
    pyramid.add(window).unwrap();
    pyramid
}

fn fill(filler: &Filler, on: (&Pyramid, &Window), block: &Area, threads: usize) -> Vec<Filled> {
    let (runtime, cells) = (Runtime::unwatched(threads).unwrap(), Vec::from_iter(block.cells()));
    let (places, found) = filler.fill(&runtime, on, block, &vec![true; block.len()]).unwrap();
    let mut filled: Vec<_> = places.iter().map(|&at| cells[at as usize]).zip(found).collect();
    filled.sort_by_key(|(cell, _)| *cell);
    filled
}

type Filled = (Cell, Estimate);

/// The mean and variance of ordinary kriging from all the known cells.
fn dense(window: &Window, cell: Cell) -> [f64; 2] {
    let kernel = |a: Cell, b: Cell| {
        let distance = (a[0].abs_diff(b[0]) as f64).hypot(a[1].abs_diff(b[1]) as f64);
        (-distance / LENGTH).exp() + if a == b { NUGGET } else { 0.0 }
    };
    let known: Vec<Cell> = window.area.cells().filter(|&at| !window.value(at).is_nan()).collect();
    let mut gram = Square::zeros(known.len());
    for (j, &b) in known.iter().enumerate() {
        gram.column_mut(j).iter_mut().zip(&known).for_each(|(to, &a)| *to = kernel(a, b));
    }
    let factor = gram.cholesky().unwrap();
    let whiten = |of: &dyn Fn(Cell) -> f64| {
        let mut column: Vec<f64> = known.iter().map(|&at| of(at)).collect();
        factor.solve_lower(&mut column);
        column
    };
    let (ones, y, k) =
        (whiten(&|_| 1.0), whiten(&|at| window.value(at)), whiten(&|at| kernel(at, cell)));
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let rest = 1.0 - dot(&k, &ones);
    [
        dot(&k, &y) + rest * dot(&ones, &y) / dot(&ones, &ones),
        1.0 + NUGGET - dot(&k, &k) + rest * rest / dot(&ones, &ones),
    ]
}

#[test]
fn a_stencil_and_an_expert_that_see_every_cell_are_ordinary_kriging() {
    let hole: fn(Cell) -> bool = |cell| [[3, 3], [4, 3], [4, 4], [5, 4], [4, 5]].contains(&cell);
    let stripe: fn(Cell) -> bool = |[i, _]| i == 3;
    for (rows, columns, is_gap) in [(0..9, 0..9, hole), (0..7, 0..14, stripe)] {
        let area = Area { rows, columns };
        let values = values(&area, is_gap);
        let window = Window::new(area.clone(), &values, &[]).unwrap();
        let filled = fill(&filler(128), (&pyramid(&window, false), &window), &area, 1);
        assert_eq!(filled.len(), area.cells().filter(|&cell| is_gap(cell)).count());
        for (cell, found) in filled {
            crate::testing::assert_close(
                &[found.value, found.variance],
                &dense(&window, cell),
                1e-8,
            );
        }
    }
}

#[test]
fn blocks_and_threads_change_nothing_and_every_gap_is_filled_once() {
    let whole = Area { rows: 0..6, columns: 0..700 };
    let is_gap = |[i, j]: Cell| j > 330 || (i + j) % 61 < 5 || uniform(2, 999 * i + j) < 0.1;
    let all = values(&whole, is_gap);
    let window = Window::new(whole.clone(), &all, &[]).unwrap();
    for averages in [false, true] {
        let (filler, pyramid) = (filler(32), pyramid(&window, averages));
        let expected = fill(&filler, (&pyramid, &window), &whole, 1);
        assert!(expected.iter().map(|(cell, _)| *cell).eq(whole.cells().filter(|&at| is_gap(at))));
        let mut pieces = Vec::new();
        for columns in [0..160, 160..333, 333..576, 576..700] {
            let block = Area { rows: whole.rows.clone(), columns };
            let area = block.aligned(TILE).grown(HALO, &whole);
            let part = values(&area, is_gap);
            let window = Window::new(area, &part, &[]).unwrap();
            pieces.extend(fill(&filler, (&pyramid, &window), &block, 3));
        }
        pieces.sort_by_key(|(cell, _)| *cell);
        assert!(pieces == expected);
    }
}

#[test]
fn one_known_cell_fills_a_raster_of_any_shape() {
    for (height, width) in [(1, 2), (1, 300), (70, 1), (45, 33)] {
        let area = Area { rows: 0..height, columns: 0..width };
        let values = values(&area, |cell| cell != [0, 0]);
        let window = Window::new(area.clone(), &values, &[]).unwrap();
        let filled = fill(&filler(32), (&pyramid(&window, true), &window), &area, 2);
        assert_eq!(filled.len(), area.len() - 1);
        assert!(filled.iter().all(|(_, found)| found.value == values[0] && found.variance > 0.0));
    }
}

#[test]
fn a_window_that_is_too_small_or_a_raster_without_data_is_refused() {
    let (whole, block) =
        (Area { rows: 0..2, columns: 0..400 }, Area { rows: 0..2, columns: 0..32 });
    let refusal = |is_empty: bool, area: &Area| {
        let (all, part) = (values(&whole, |_| is_empty), values(area, |_| is_empty));
        let pyramid = pyramid(&Window::new(whole.clone(), &all, &[]).unwrap(), false);
        let window = Window::new(area.clone(), &part, &[]).unwrap();
        let runtime = Runtime::unwatched(1).unwrap();
        filler(32).fill(&runtime, (&pyramid, &window), &block, &[true; 64]).unwrap_err().to_string()
    };
    assert!(refusal(false, &block).contains("must surround its block"));
    assert!(refusal(true, &whole).contains("no known cell"));
}
