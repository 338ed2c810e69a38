//! scratch
use std::io::Write;
fn main() {
    let b = meltwatch_builds::Build::open(
        std::env::args().nth(1).unwrap().as_ref(),
        &Default::default(),
    )
    .unwrap();
    for l in b.layers() {
        for f in l.frames().unwrap() {
            let f = f.unwrap();
            eprintln!("{}", f.info.time_ns.map_or(-1, |t| t as i64));
            std::io::stdout().write_all(f.data()).unwrap();
        }
    }
}
