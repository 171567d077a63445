//! A saved array as a field on the lattice.

use std::ops::Range;

use super::axes::{self, AXIS_NAMES, Role, Span};
use super::end_point::Ends;
use crate::model::lattice::{TRANSFER_SITES, pieces};
use crate::notice::Notice;
use crate::store::arrays::{Archive, Array, Axis, Found};
use crate::text::rounded;

/// An array in another order is read through once for each window of the lattice. A window is
/// this share of the lattice, within these bounds.
const WINDOWS: usize = 8;
const WINDOW_SITES: [usize; 2] = [1 << 21, 1 << 25];

pub struct Placed {
    /// As `--initial` would name it.
    pub label: String,
    array: Array,
    pub sites: [usize; 3],
    pub spans: [Option<Span>; 3],
    /// The stored axes, the slowest first, without those of time in front.
    order: Vec<Stride>,
    /// Where the last time starts.
    offset: usize,
    window: Range<usize>,
    held: Vec<f64>,
}

/// How a stored axis runs through the sites.
struct Stride {
    size: usize,
    /// The lattice's axis, unless it is one of time.
    axis: Option<usize>,
    /// All of its indices, or all but a repeated end point.
    kept: usize,
    /// The sites from one index to the next. `None` keeps the last index alone.
    sites: Option<usize>,
    descends: bool,
}

impl Stride {
    fn site(&self, index: usize) -> Option<usize> {
        let from_end = self.size - 1 - index;
        let place = if self.descends { from_end } else { index };
        match self.sites {
            Some(sites) => (place < self.kept).then_some(sites * place),
            None => (from_end == 0).then_some(0),
        }
    }
}

impl Placed {
    pub fn new(
        label: String,
        array: Array,
        archive: &dyn Archive,
        notices: &mut Vec<Notice>,
    ) -> Found<Self> {
        let roles = axes::roles(&array.axes)?;
        let (mut sites, mut spans) = ([1; 3], [None; 3]);
        for (axis, role) in array
            .axes
            .iter()
            .zip(&roles)
            .filter(|(axis, _)| axis.size > 1)
        {
            // Coordinates that are no numbers, such as dates in words, say nothing.
            let coordinates = axis
                .coordinates
                .as_ref()
                .and_then(|name| archive.array(name).ok());
            match *role {
                Role::Space(index) => {
                    sites[index] = axis.size;
                    spans[index] = coordinates
                        .map(|mut found| axes::span(&mut found))
                        .transpose()?;
                }
                Role::Last => {
                    let last = coordinates
                        .and_then(|mut times| axes::coordinate(&mut times, axis.size - 1).ok());
                    let name = axis.name.as_deref().unwrap_or("t");
                    let at =
                        last.map_or(String::new(), |t| format!(", at {name} = {}", rounded(t)));
                    notices.push(Notice::note(format!(
                        "{label} holds {} times; the last is used{at}",
                        axis.size
                    )));
                }
            }
        }
        notices.extend(order_notice(&label, &array.axes, &roles));
        if let Some([scale, offset]) = array.packing.linear {
            let text = format!(
                "{label} is unpacked as its attributes scale_factor and add_offset say: {} * stored + {}",
                rounded(scale),
                rounded(offset)
            );
            if array.packing.is_doubtful && [scale, offset] != [1.0, 0.0] {
                return Err("has an attribute scale_factor or add_offset, which may say how its values are packed or may belong to the universe. Rename the attribute, and unpack the values if they need it".into());
            }
            notices.push(Notice::note(text));
        }

        let stride = |(axis, role): (&Axis, &Role)| {
            let space = match *role {
                Role::Space(index) => Some(index),
                Role::Last => None,
            };
            Stride {
                size: axis.size,
                axis: space,
                kept: axis.size,
                sites: space.map(|index| sites[..index].iter().product()),
                descends: space
                    .and_then(|index| spans[index])
                    .is_some_and(|span: Span| span.descends),
            }
        };
        let mut order: Vec<_> = array
            .axes
            .iter()
            .zip(&roles)
            .map(stride)
            .filter(|axis| axis.size > 1)
            .collect();
        if array.column_major {
            order.reverse();
        }
        let total = stored_count(&order);
        if order.first().is_some_and(|slowest| slowest.sites.is_none()) {
            order.remove(0);
        }
        Ok(Self {
            label,
            array,
            sites,
            spans,
            offset: total - stored_count(&order),
            order,
            window: 0..0,
            held: Vec::new(),
        })
    }

    pub fn shares_lattice(&self, other: &Self) -> bool {
        let agree = |(own, other): (&Option<Span>, &Option<Span>)| match (own, other) {
            (Some(own), Some(other)) => {
                !own.is_even || (own.length / other.length - 1.0).abs() < 1e-4
            }
            // Only one of the two would be turned round.
            _ => own.or(*other).is_none_or(|span| !span.descends),
        };
        self.sites == other.sites && self.spans.iter().zip(&other.spans).all(agree)
    }

    /// What a sample of the lines along `axis` says of its ends.
    pub fn ends(&mut self, axis: usize) -> Found<Ends> {
        const LINES: usize = 257;
        let Some(place) = self.order.iter().position(|own| own.axis == Some(axis)) else {
            return Ok(Ends::Different);
        };
        let (size, stride) = (
            self.order[place].size,
            stored_count(&self.order[place + 1..]),
        );
        let face = stored_count(&self.order) / size;
        let starts = (0..face).step_by(face.div_ceil(LINES) | 1);
        let starts =
            starts.map(|point| self.offset + point / stride * stride * size + point % stride);
        let indices = [0, 1, size / 2, size - 2, size - 1];
        let addresses = starts.flat_map(|start| indices.map(|index| start + index * stride));
        let mut wanted: Vec<_> = addresses.zip(0..).collect();
        // A compressed array is quick to read only from its start to its end.
        wanted.sort_unstable();
        let mut values = vec![0.0; wanted.len()];
        for (address, slot) in wanted {
            self.array.read(address, &mut values[slot..=slot])?;
        }
        Ok(Ends::of(values.as_chunks().0))
    }

    /// Leaves out the last site along `axis`.
    pub fn drop_end(&mut self, axis: usize) {
        self.sites[axis] -= 1;
        if let Some(span) = &mut self.spans[axis] {
            let length = span.length * self.sites[axis] as f64 / (self.sites[axis] + 1) as f64;
            let tidy: f64 = format!("{length:.4e}").parse().unwrap_or(length);
            span.length = if (tidy / length - 1.0).abs() < 3e-7 {
                tidy
            } else {
                length
            };
        }
        for stride in &mut self.order {
            if let Some(own) = stride.axis {
                stride.kept = self.sites[own];
                stride.sites = Some(self.sites[..own].iter().product());
            }
        }
    }

    /// Consecutive sites, x fastest.
    pub fn read(&mut self, first_site: usize, values: &mut [f64]) -> Found<()> {
        let is_forward =
            |axis: &Stride| axis.sites.is_some() && !axis.descends && axis.kept == axis.size;
        if self.order.iter().all(is_forward) && self.order.is_sorted_by(|a, b| a.sites > b.sites) {
            self.array.read(self.offset + first_site, values)?;
        } else {
            self.read_rearranged(first_site..first_site + values.len(), values)?;
        }
        for (site, value) in (first_site..).zip(values) {
            *value = self.array.packing.unpack(*value).ok_or_else(|| {
                let [x, y, _] = self.sites;
                format!(
                    "has {} at site (i, j, k) = ({}, {}, {}), which is a fill value: it marks missing data. Give every site a value",
                    rounded(*value), site % x, site / x % y, site / x / y
                )
            })?;
        }
        Ok(())
    }

    fn read_rearranged(&mut self, wanted: Range<usize>, values: &mut [f64]) -> Found<()> {
        let count: usize = self.sites.iter().product();
        if wanted.start < self.window.start || wanted.end > self.window.end {
            let most = count
                .div_ceil(WINDOWS)
                .clamp(WINDOW_SITES[0], WINDOW_SITES[1]);
            let end = wanted.start + most.next_multiple_of(wanted.len());
            self.gather(wanted.start..end.min(count))?;
        }
        values.copy_from_slice(&self.held[wanted.start - self.window.start..][..values.len()]);
        if wanted.end == self.window.end {
            (self.window, self.held) = (0..0, Vec::new());
        }
        Ok(())
    }

    /// Reads the array in its own order, which any file is good at, and keeps the sites of `window`.
    fn gather(&mut self, window: Range<usize>) -> Found<()> {
        self.held.resize(window.len(), 0.0);
        let (fastest, slower) = self
            .order
            .split_last()
            .expect("one value is in every order");
        let row_start = |mut row: usize| {
            slower.iter().rev().try_fold(0, |site, axis| {
                let index = row % axis.size;
                row /= axis.size;
                Some(site + axis.site(index)?)
            })
        };
        let (mut stored, mut row, mut index) = (Vec::new(), 0, 0);
        let mut start = row_start(0);
        for piece in pieces(0..stored_count(&self.order), TRANSFER_SITES) {
            stored.resize(piece.len(), 0.0);
            self.array.read(self.offset + piece.start, &mut stored)?;
            for &value in &stored {
                let site = start
                    .zip(fastest.site(index))
                    .map(|(start, along)| start + along);
                if let Some(site) = site.filter(|site| window.contains(site)) {
                    self.held[site - window.start] = value;
                }
                index += 1;
                if index == fastest.size {
                    (row, index) = (row + 1, 0);
                    start = row_start(row);
                }
            }
        }
        self.window = window;
        Ok(())
    }
}

fn stored_count(order: &[Stride]) -> usize {
    order.iter().map(|axis| axis.size).product()
}

/// Says how the axes were taken, unless that is (z, y, x) and nothing speaks against it.
fn order_notice(label: &str, axes: &[Axis], roles: &[Role]) -> Option<Notice> {
    let letter = |role: &Role| match *role {
        Role::Space(index) => AXIS_NAMES[index],
        Role::Last => "t",
    };
    let letters: Vec<_> = roles.iter().map(letter).collect();
    let read = format!("{label} is read as ({})", letters.join(", "));
    if axes.len() > 1 && axes.iter().any(axes::has_strange_name) {
        let names: Vec<_> = axes
            .iter()
            .map(|axis| axis.name.as_deref().unwrap_or(""))
            .collect();
        return Some(Notice::warning(format!(
            "{read}, though its axes are named ({}). Name them x, y, z and t to choose",
            names.join(", ").escape_debug()
        )));
    }
    (!["t", "z", "y", "x"].ends_with(&letters) && letters.len() > 1).then(|| Notice::note(read))
}
