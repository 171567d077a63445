//! Reads back what an SVG shows.

use std::io::Cursor;

use base64::prelude::{BASE64_STANDARD, Engine};
use roxmltree::{Document, Node};

use crate::support::Sandbox;

pub struct Picture {
    texts: Vec<String>,
    /// The height of each point of each curve, as a share of its frame.
    curves: Vec<Vec<f64>>,
    /// The same for the outline of each shaded band.
    bands: Vec<Vec<f64>>,
    /// Each map, followed by its colour bar.
    pub images: Vec<Pixels>,
}

impl Picture {
    #[track_caller]
    pub fn of(sandbox: &Sandbox, arguments: &str) -> Self {
        sandbox.exits(0, &format!("plot {arguments} -o picture.svg --force"));
        let svg = std::fs::read_to_string(sandbox.path("picture.svg")).unwrap();
        let document = Document::parse(&svg).unwrap();
        let all = |tag| (document.descendants()).filter(move |node| node.has_tag_name(tag));
        for points in all("polyline").map(points) {
            assert!(points.iter().flatten().all(|value| value.is_finite()));
        }
        Self {
            texts: all("text").map(text).collect(),
            curves: all("g")
                .flat_map(|group| curves(group, "polyline"))
                .collect(),
            bands: all("g")
                .flat_map(|group| curves(group, "polygon"))
                .collect(),
            images: all("image").map(image).collect(),
        }
    }

    #[track_caller]
    pub fn shows(&self, phrases: &[&str]) {
        for phrase in phrases {
            let is_shown = self.texts.iter().any(|text| text.contains(phrase));
            assert!(is_shown, "no {phrase:?} in {:?}", self.texts);
        }
    }

    /// The labels that contain `phrase`, in the order that they are drawn.
    pub fn labels(&self, phrase: &str) -> Vec<&str> {
        let texts = self.texts.iter().map(String::as_str);
        texts.filter(|text| text.contains(phrase)).collect()
    }

    /// A curve's values, on an axis with the given ends.
    pub fn values(&self, curve: usize, ends: [f64; 2]) -> Vec<f64> {
        on_axis(&self.curves[curve], ends)
    }

    pub fn band(&self, band: usize, ends: [f64; 2]) -> Vec<f64> {
        on_axis(&self.bands[band], ends)
    }
}

fn on_axis(shares: &[f64], [low, high]: [f64; 2]) -> Vec<f64> {
    shares
        .iter()
        .map(|share| low + share * (high - low))
        .collect()
}

fn text(element: Node) -> String {
    let pieces = element.descendants().filter(Node::is_text);
    pieces.filter_map(|piece| piece.text()).collect()
}

fn points(line: Node) -> Vec<[f64; 2]> {
    let pairs = line.attribute("points").unwrap().split(' ');
    pairs
        .map(|pair| pair.split_once(',').unwrap())
        .map(|(x, y)| [x, y].map(|number| number.parse().unwrap()))
        .collect()
}

/// The lines of a group, measured against the frame that clips it.
fn curves(group: Node, tag: &str) -> Vec<Vec<f64>> {
    let frame = group.prev_sibling_element().unwrap().first_element_child();
    let [top, height]: [f64; 2] =
        ["y", "height"].map(|name| frame.unwrap().attribute(name).unwrap().parse().unwrap());
    let share = |[_, y]: [f64; 2]| 1.0 - (y - top) / height;
    (group.children())
        .filter(|child| child.has_tag_name(tag))
        .map(|line| points(line).into_iter().map(share).collect())
        .collect()
}

fn image(element: Node) -> Pixels {
    let address = element.attribute(("http://www.w3.org/1999/xlink", "href"));
    let encoded = address.unwrap().strip_prefix("data:image/png;base64,");
    Pixels::decode(&BASE64_STANDARD.decode(encoded.unwrap()).unwrap())
}

pub struct Pixels {
    pub size: [usize; 2],
    pub rgb: Vec<u8>,
}

impl Pixels {
    pub fn decode(png: &[u8]) -> Self {
        let mut reader = png::Decoder::new(Cursor::new(png)).read_info().unwrap();
        let mut rgb = vec![0; reader.output_buffer_size().unwrap()];
        let frame = reader.next_frame(&mut rgb).unwrap();
        Self {
            size: [frame.width as usize, frame.height as usize],
            rgb,
        }
    }

    /// Rows count from the bottom.
    pub fn at(&self, column: usize, row: usize) -> [u8; 3] {
        let [width, height] = self.size;
        self.rgb.as_chunks().0[(height - 1 - row) * width + column]
    }
}
