//! A picture of the vectors in a layer.

use std::fmt::Write;

use meltwatch_frames::Position;

use crate::{ScanPath, ScanVector, VectorKind};

impl ScanPath {
    /// Its vectors from above, as SVG in mm: hatches blue, contours black, supports grey, skins orange.
    pub fn svg(&self) -> String {
        let ends = self.vectors.iter().flat_map(|vector| [vector.from, vector.to]);
        let span = |mm: fn(Position) -> f32| {
            let (least, most) =
                (ends.clone().map(mm).reduce(f32::min), ends.clone().map(mm).reduce(f32::max));
            let (least, most) = least.zip(most).unwrap_or_default();
            (least - 1.0, most - least + 2.0)
        };
        let ((left, width), (top, height)) = (span(|at| at.x_mm), span(|at| -at.y_mm));
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"{left} {top} {width} {height}\" \
             stroke-width=\"0.04\" style=\"background:white\">\n"
        );
        for alike in self.vectors.chunk_by(|a, b| a.kind == b.kind) {
            let colour = match alike[0].kind {
                VectorKind::Hatch => "#2166ac",
                VectorKind::Contour => "black",
                VectorKind::Support => "grey",
                VectorKind::Skin => "#e08214",
            };
            svg += &format!("<path stroke=\"{colour}\" d=\"");
            for ScanVector { from, to, .. } in alike {
                _ = write!(svg, "M{} {}L{} {}", from.x_mm, -from.y_mm, to.x_mm, -to.y_mm);
            }
            svg += "\"/>\n";
        }
        svg + "</svg>\n"
    }
}
