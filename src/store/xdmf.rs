//! The XDMF file beside a run, through which ParaView opens its snapshots as a time series.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};

use super::claim::Claim;
use super::plan::{Plan, Stream, shape_of};
use crate::text::{escape_markup, rounded};
use crate::{Error, Result};

const EXTENSION: &str = "xdmf";
/// Beyond this only every n-th snapshot is listed: each takes a kilobyte, and ParaView reads all.
const MOST_LISTED: u64 = 2000;
/// A file that begins otherwise is somebody's own, and is left alone.
const OPENING: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!-- Written by kgds-gpu. -->\n";

fn beside(run: &Path) -> PathBuf {
    match run.extension() {
        Some(extension) if extension == "h5" => run.with_extension(EXTENSION),
        _ => format!("{}.{EXTENSION}", run.display()).into(),
    }
}

/// Gives a run that nobody is writing a free name in its folder, and takes the side file along.
pub fn rename(old: &Path, new: &Path) -> Result<()> {
    let _claims = [Claim::existing(old)?, Claim::existing(new)?];
    let renamed = match new.symlink_metadata() {
        Ok(_) => Err(io::ErrorKind::AlreadyExists.into()),
        Err(_) => fs::rename(old, new),
    };
    let [from, to] = [old, new].map(Path::display);
    renamed.map_err(|cause| Error::failed(format!("cannot rename {from} to {to}: {cause}")))?;
    if let Err(cause) = follow(old, new) {
        log::warn!("cannot write the XDMF file for ParaView beside {to}: {cause}");
    }
    Ok(())
}

fn follow(old: &Path, new: &Path) -> io::Result<()> {
    let [from, to] = [old, new].map(beside);
    if !from.exists() || !is_ours(&from)? {
        return Ok(());
    }
    if to.exists() && !is_ours(&to)? {
        return Err(io::Error::other(format!("{} is in the way", to.display())));
    }
    let [old, new] = [old, new].map(|run| {
        let name = run.file_name().unwrap_or_default().to_string_lossy();
        format!("FILE:./{}:", escape_markup(&name))
    });
    fs::write(to, fs::read_to_string(&from)?.replace(&old, &new))?;
    fs::remove_file(from)
}

/// Those of so many `snapshots` that the side file lists.
pub fn listed_rows(snapshots: u64) -> impl Iterator<Item = u64> {
    let last = snapshots.checked_sub(1);
    let stride = snapshots.div_ceil(MOST_LISTED).max(1) as usize;
    (0..last.unwrap_or(0)).step_by(stride).chain(last)
}

/// Replaces the side file by one that has the `listed` rows, each with its time.
pub fn refresh(claim: &Claim, plan: &Plan, listed: &[(u64, f64)]) -> io::Result<()> {
    let run = claim.target();
    let path = beside(run);
    let ours = path.exists() && is_ours(&path)?;
    if listed.is_empty() {
        return if ours { fs::remove_file(path) } else { Ok(()) };
    }
    if path.exists() && !ours {
        return Err(io::Error::other(format!(
            "{} is in the way",
            path.display()
        )));
    }
    let mut draft = BufWriter::new(claim.create_draft()?);
    let name = run.file_name().unwrap_or_default().to_string_lossy();
    let written =
        write(&mut draft, &escape_markup(&name), plan, listed).and_then(|()| draft.flush());
    drop(draft);
    written
        .and_then(|()| fs::rename(claim.draft(), path))
        .inspect_err(|_| {
            let _ = fs::remove_file(claim.draft());
        })
}

/// A power cut can leave the file empty, so any part of the opening counts.
fn is_ours(path: &Path) -> io::Result<bool> {
    let mut start = Vec::new();
    File::open(path)?
        .take(OPENING.len() as u64)
        .read_to_end(&mut start)?;
    Ok(OPENING.as_bytes().starts_with(&start))
}

/// The power of ten that is the unit of the listed times, where they are too close to list as they
/// are. VTK takes all snapshots within 2⁻⁵² of each other for one.
fn time_unit(listed: &[(u64, f64)]) -> Option<i32> {
    let gaps = listed.windows(2).map(|two| two[1].1 - two[0].1);
    let least = gaps.filter(|&gap| gap > 0.0).reduce(f64::min)?;
    (least < 1e-15).then(|| (least.log10() + 1e-9).floor() as i32)
}

fn write(out: &mut impl Write, run: &str, plan: &Plan, listed: &[(u64, f64)]) -> io::Result<()> {
    let lattice = plan.snapshot_lattice();
    // XDMF lists every triple as z, y, x.
    let shape = shape_of(&lattice)
        .iter()
        .map(u64::to_string)
        .collect::<Vec<_>>()
        .join(" ");
    let spacing = [2, 1, 0]
        .map(|axis| format!("{:e}", lattice.spacing(axis)))
        .join(" ");
    let origin = [2, 1, 0]
        .map(|axis| format!("{:e}", plan.lattice().coordinate(axis, 0)))
        .join(" ");
    // "FILE:./" below keeps a colon or a leading space in the name from being misread.
    let real = r#"NumberType="Float" Precision="8""#;
    let stored = match plan.config.schedule.has_rounded_snapshots {
        true => r#"NumberType="Float" Precision="4""#,
        false => real,
    };
    writeln!(
        out,
        r#"{OPENING}<Xdmf Version="2.0">
<Domain>
<Grid Name="run" GridType="Collection" CollectionType="Temporal">"#
    )?;
    let unit = time_unit(listed);
    if let Some(power) = unit {
        let note = format!(
            "ParaView cannot tell times so close apart, so its file counts them in units of 1e{power}"
        );
        crate::notice::say_once(log::Level::Info, note);
    }
    let snapshots = listed.last().map_or(0, |(row, _)| row + 1);
    for &(index, t) in listed {
        let listed = unit.map_or(format!("{t:e}"), |power| rounded(t / 10f64.powi(power)));
        writeln!(
            out,
            r#"<Grid Name="fields" GridType="Uniform">
  <Time Value="{listed}"/>
  <Topology TopologyType="3DCoRectMesh" Dimensions="{shape}"/>
  <Geometry GeometryType="ORIGIN_DXDYDZ">
    <DataItem Dimensions="3" {real} Format="XML">{origin}</DataItem>
    <DataItem Dimensions="3" {real} Format="XML">{spacing}</DataItem>
  </Geometry>"#
        )?;
        if unit.is_some() {
            writeln!(
                out,
                r#"  <Attribute Name="t" AttributeType="Scalar" Center="Grid">
    <DataItem Dimensions="1" {real} Format="XML">{t:e}</DataItem>
  </Attribute>"#
            )?;
        }
        for column in plan.arrays(Stream::Fields) {
            let field = escape_markup(&column.name);
            // VTK trims a last letter such as χ as if it were a space, and then crashes.
            let end = if field.is_ascii() { "" } else { "/" };
            writeln!(
                out,
                r#"  <Attribute Name="{field}" AttributeType="Scalar" Center="Node">
    <DataItem ItemType="HyperSlab" Dimensions="{shape}" {stored}>
      <DataItem Dimensions="3 4" NumberType="Int" Precision="8" Format="XML">{index} 0 0 0 1 1 1 1 1 {shape}</DataItem>
      <DataItem Dimensions="{snapshots} {shape}" {stored} Format="HDF">FILE:./{run}:/fields/{field}{end}</DataItem>
    </DataItem>
  </Attribute>"#
            )?;
        }
        writeln!(out, "</Grid>")?;
    }
    writeln!(out, "</Grid>\n</Domain>\n</Xdmf>")
}
