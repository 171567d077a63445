//! Panels of curves and coloured maps, drawn as one SVG scene. Nothing here knows about runs.

mod bitmap;
mod canvas;
mod colour;
mod curve;
mod figure;
mod fonts;
mod label;
mod legend;
mod numbers;
mod panel;
mod pdf;
mod plotted;
mod raster;
pub mod render;
mod scale;
mod view;

pub use colour::{Colour, Pen};
pub use curve::{Curve, Line, Thinner};
pub use figure::Figure;
pub use label::Label;
pub use panel::{Panel, share_values};
pub use raster::Raster;
pub use scale::{Axis, Extent};
pub use view::{Camera, Sight, View};
