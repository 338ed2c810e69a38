//! `labels.csv`: which frames of a build are known to show a fault.

use std::collections::BTreeSet;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::columns::{Column, Columns};
use crate::error::{Cause, InFile};
use crate::table::Table;
use crate::text::from_csv_text;
use crate::units::Quantity;
use crate::{BuildError, csv_text, read_text};

/// The kind of a label that gives none.
const ANY_KIND: &str = "fault";
/// The kinds that say that frames show no fault, without their spaces and dashes.
const SOUND_KINDS: &str = "normal nominal ok okay good sound healthy fine stable pass clean none no \
                           false negative baseline incontrol nofault nodefect noanomaly faultfree \
                           defectfree nondefective";

/// A run of frames that shows a fault.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Label {
    /// The layer's number.
    pub layer: u32,
    /// Counts from 0 within the layer, dark frames included.
    pub first_frame: u64,
    /// The last frame that belongs to the run.
    pub last_frame: u64,
    /// What went wrong, such as `spatter`.
    pub kind: String,
}

/// Reads `layer,first_frame,last_frame,kind`, however a spreadsheet saved it. Kinds come in lower
/// case, and a row without one has the kind `fault`. Rows of a kind such as `normal` or `ok` mark
/// no fault, and are left out.
pub fn read_labels(path: &Path) -> Result<Vec<Label>, BuildError> {
    let mut labels = parse(&read_text(path)?).reading(path)?;
    let is_flag = labels.iter().all(|label| ["0", "1"].contains(&&label.kind[..]));
    let is_sound = |label: &mut Label| {
        let kind = label.kind.replace([' ', '-', '_', '.'], "");
        SOUND_KINDS.split(' ').any(|sound| sound == kind) || (is_flag && kind == "0")
    };
    let sound = BTreeSet::from_iter(labels.extract_if(.., is_sound).map(|label| label.kind));
    for kind in sound {
        tracing::info!("{}: labels of the kind {kind:?} mark no fault", path.display());
    }
    Ok(labels)
}

fn parse(text: &str) -> Result<Vec<Label>, Cause> {
    let mut table = Table::new(text.as_bytes())?;
    let names: [&[&str]; 4] = [
        &["layer"],
        &["first_frame", "first", "start_frame", "start", "from"],
        &["last_frame", "last", "end_frame", "end", "to"],
        &["kind", "label", "type", "class", "fault", "defect", "anomaly", "category", "status"],
    ];
    let columns = Columns::find(&table, &names.map(|it| Column::new(it, Quantity::Count)), 3)?;
    let [Some(layer), Some(first), Some(last), kind] = columns.at else {
        unreachable!("the first three columns are required")
    };
    let mut labels = Vec::new();
    while let Some(row) = table.next_row(columns.width)? {
        let kind = kind.map(|kind| String::from_utf8_lossy(row.field(kind)).trim().to_lowercase());
        let label = Label {
            layer: row.whole_number(layer, "layer")?,
            first_frame: row.whole_number(first, "first_frame")?,
            last_frame: row.whole_number(last, "last_frame")?,
            kind: from_csv_text(
                kind.as_deref().filter(|kind| !kind.is_empty()).unwrap_or(ANY_KIND),
            ),
        };
        if label.last_frame < label.first_frame {
            return Err(row.bad_field(last, "last_frame", "lies before first_frame"));
        }
        labels.push(label);
    }
    Ok(labels)
}

/// Writes what [`read_labels`] reads.
pub fn write_labels(path: &Path, labels: &[Label]) -> Result<(), BuildError> {
    let write = || -> Result<(), Cause> {
        let mut file = csv::Writer::from_path(path)?;
        file.write_record(["layer", "first_frame", "last_frame", "kind"])?;
        for label in labels {
            file.serialize((
                label.layer,
                label.first_frame,
                label.last_frame,
                csv_text(&label.kind),
            ))?;
        }
        Ok(file.flush()?)
    };
    write().writing(path)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn label(layer: u32, first_frame: u64, last_frame: u64, kind: &str) -> Label {
        Label { layer, first_frame, last_frame, kind: kind.into() }
    }

    #[test]
    fn every_way_of_saving_gives_the_same_labels() {
        let texts = [
            "layer,first_frame,last_frame,kind\n1,20,35,plume\n2,1200,1240,twin pool\n",
            "1,20,35,plume\n2,1200,1240,twin pool",
            "Build 7, checked\n\nLAYER;First Frame;Last Frame;Kind;\n1,0;20;35;Plume;\n;;;;\n2;1200;1240;twin pool;\n",
            "kind\tnote\tlayer\tstart\tend\nplume\t\t1\t20\t35\n\n twin pool \ta, b\t2\t1200\t1240\n",
            "sep=,\n\"1\",\"20\",\"35\",\"plume\"\n# seen twice\n\"2\",\"1200\",\"1240\",\"twin pool\"\n",
        ];
        for text in texts {
            let expected = [label(1, 20, 35, "plume"), label(2, 1200, 1240, "twin pool")];
            assert_eq!(parse(text).unwrap(), expected, "{text}");
        }
    }

    #[test]
    fn what_could_be_misread_is_refused_with_its_line() {
        let cases = [
            ("Faults\n1;20;35;a\n\n1;1.200;1.240;a", "line 4: first_frame \"1.200\" may have"),
            ("1,20,35,a\n1,1,200,1,240,a\n", "line 2: it has 6 fields"),
            ("1,20,35,a\n1,40\n", "line 2: last_frame is missing"),
            ("1,20,-3,a\n", "no whole number"),
            ("1,20,5,a\n", "lies before first_frame"),
            ("layer,frame,kind\n1,20,a\n", "needed are layer, first_frame, last_frame"),
            ("layer,first_frame,last_frame,kind\none,two,3,a\n1,2,3,a", "line 2"),
            ("layer,start,end\n-,ms,ms\n1,20,35\n", "start is in \"ms\""),
            ("nothing to see\n", "no rows of numbers"),
        ];
        for (text, cause) in cases {
            let error = parse(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    #[test]
    fn frames_that_are_called_sound_are_no_faults() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for (sound, fault) in [("Normal", "plume"), ("no_defect", "not ok"), ("0", "1")] {
            std::fs::write(&file, format!("1,0,19,{sound}\n1,20,35,{fault}\n")).unwrap();
            assert_eq!(read_labels(file.path()).unwrap(), [label(1, 20, 35, fault)]);
        }
    }

    #[test]
    fn written_labels_come_back_and_hold_no_formula() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for labels in
            [vec![], vec![label(3, 0, 9, "=cmd|' /c calc'!a1"), label(4, 1, 1, "a,\"b\"")]]
        {
            write_labels(file.path(), &labels).unwrap();
            assert!(!std::fs::read_to_string(&file).unwrap().contains(",="));
            assert_eq!(read_labels(file.path()).unwrap(), labels);
        }
    }
}
