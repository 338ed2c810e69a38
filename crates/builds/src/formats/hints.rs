//! What to do about recordings in a form that is not read.

use std::path::Path;

use crate::formats::kind::Kind;

/// Extensions, and the way from them to a form that is read.
const HINTS: [(&[&str], &str); 9] = [
    (
        &[
            "wmv", "asf", "flv", "mpg", "mpeg", "mts", "m2ts", "mxf", "ogv", "3gp", "h264", "264",
            "h265", "hevc", "mjpg", "mjpeg", "y4m", "nut", "gif", "ser",
        ],
        "convert it with `ffmpeg -i FILE -fps_mode passthrough -c:v ffv1 L0001.mkv`",
    ),
    (
        &["webp", "jp2", "j2k", "jxl", "tga", "dpx", "exr", "avif"],
        "convert the pictures to PNG, as in `mogrify -format png *`",
    ),
    (
        &["raw", "bin", "dat", "yuv"],
        "if it is frames without a header, convert it with \
         `ffmpeg -f rawvideo -pix_fmt gray -s WIDTHxHEIGHT -i FILE -c:v ffv1 L0001.mkv`",
    ),
    (
        &[
            "seq",
            "mcf",
            "mcd",
            "mrf",
            "dcimg",
            "sif",
            "sifx",
            "spe",
            "his",
            "ats",
            "ptw",
            "b16",
            "pcoraw",
            "im7",
            "hsv",
            "rec",
            "tdms",
            "dng",
            "cci",
            "streampix",
        ],
        "export it from the camera's software as TIFF or uncompressed AVI",
    ),
    (
        &["nd2", "czi", "lif", "lsm", "stk", "ims", "fits", "fit", "dcm"],
        "open it in ImageJ and save it as TIFF",
    ),
    (
        &["mat"],
        "load it in Python and save the frames with `numpy.save`, or in MATLAB with `h5write`",
    ),
    (
        &["pkl", "pickle", "pt", "nc", "zarr"],
        "load it in Python and save the frames with `numpy.save`",
    ),
    (
        &["7z", "rar", "tar", "gz", "tgz", "bz2", "xz", "zst"],
        "unpack it, or repack it as a zip file",
    ),
    (&["part", "partial", "crdownload", "filepart"], "its download or copy has not finished"),
];

/// `None` for a file that is not likely to hold frames.
pub(crate) fn hint(path: &Path) -> Option<String> {
    let extension = path.extension()?.to_str()?.to_ascii_lowercase();
    let (_, hint) = HINTS.iter().find(|(extensions, _)| extensions.contains(&&extension[..]))?;
    Some(format!(".{extension} files are not read: {hint}"))
}

/// Whether a file is of a kind that recordings come in, be it read or not.
pub(crate) fn could_hold_frames(path: &Path) -> bool {
    hint(path).is_some() || !matches!(Kind::of(path), Kind::Other | Kind::Table | Kind::Slicer)
}
