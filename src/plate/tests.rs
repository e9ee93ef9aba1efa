use super::*;
use crate::points::Bounds;
use crate::random::normal;

const RADIUS: f64 = 40.0;

/// Data all over a square, but for a round void in its middle.
fn depth([x, y]: [f64; 2]) -> f64 {
    let beyond = [x, y].map(|at| (at.abs() - 64.0).max(0.0));
    (RADIUS - x.hypot(y)).max(beyond[0].hypot(beyond[1]))
}

fn mesh(nodes: usize) -> Mesh {
    let bounds = Bounds { low: vec![-64.0; 2], high: vec![64.0; 2] };
    let ground = |&at: &[f64; 2]| Some(Ground { depth: depth(at), grain: 1.0 });
    let survey = |points: &[_], _| points.iter().map(ground).collect();
    Mesh::new(&bounds, &survey, Budget { nodes, surveyed: usize::MAX }, &Stop::default()).unwrap()
}

fn drawn(
    mean: impl Fn(usize, [f64; 2]) -> f64,
    std: f64,
    stiffness: Option<f64>,
) -> (f64, Vec<Plate>) {
    let mesh = mesh(usize::MAX);
    let read = |(i, at)| Reading { mean: mean(i, at), doubt: std, amplitude: 2.0, noise: 0.5 };
    let evidence: Vec<Reading> = mesh.nodes().enumerate().map(read).collect();
    Plate::draw(&[(&mesh, &evidence)], stiffness, &Stop::default()).unwrap()
}

fn along_a_ray() -> impl Iterator<Item = [f64; 2]> {
    (0..6000).map(|i| [0.008 * f64::from(i), 0.006 * f64::from(i)])
}

#[test]
fn a_harmonic_surface_is_kept_and_the_data_is_left_to_the_experts() {
    let saddle = |[x, y]: [f64; 2]| (x * x - y * y) / 100.0 + x / 3.0;
    let plate = &drawn(|_, at| saddle(at), 1.0, Some(0.5)).1[0];
    for at in along_a_ray() {
        let Some(Claim { reading, share, .. }) = plate.at(at) else {
            assert!(depth(at) < 2.0);
            continue;
        };
        assert!(depth(at) > 0.5 && (share == 1.0 || depth(at) < 3.0));
        assert!((reading.mean - saddle(at)).abs() < 0.02);
        crate::testing::assert_close(&reading.numbers()[1..], &[1.0, 2.0, 0.5], 1e-9);
    }
}

#[test]
fn a_quarrel_is_smoothed_away_and_no_seam_shows_between_the_levels() {
    let plate = &drawn(|i, at| 0.02 * depth(at) * normal(1, i), 1.0, Some(0.5)).1[0];
    let inside = along_a_ray().take_while(|&at| depth(at) > 4.0);
    let means: Vec<f64> = inside.map(|at| plate.at(at).unwrap().reading.mean).collect();
    let bends = means.windows(3).map(|own| (own[0] - 2.0 * own[1] + own[2]).abs() / 1e-4);
    // Between nodes, the evidence itself bends by about 0.2.
    assert!(bends.fold(0.0, f64::max) < 0.03);
}

#[test]
fn the_surer_the_experts_are_of_some_detail_the_softer_the_plate() {
    let ripple = |_, [x, y]: [f64; 2]| (x / 6.0).sin() * (-(x * x + y * y) / 800.0).exp();
    let stiffness = |std| drawn(ripple, std, None).0;
    assert_eq!((stiffness(10.0), stiffness(1e-9)), (STIFFNESSES[0], 0.0));
    assert!(drawn(ripple, 1e-9, None).1.is_empty());
}

#[test]
fn a_mesh_keeps_to_its_budget_by_dropping_its_finest_levels() {
    let (whole, part) = (mesh(usize::MAX), mesh(3000));
    assert!(part.nodes().count() <= 3000 && whole.nodes().count() > 3000);
    assert!(part.nodes().zip(whole.nodes()).all(|(a, b)| a == b));
}
