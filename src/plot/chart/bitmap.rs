//! Pixels as PNG, for whole pictures and for the maps inside an SVG.

/// Encodes rows of RGB bytes, top row first.
pub fn png([width, height]: [u32; 2], pixels: &[u8], dpi: Option<u32>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(png::ColorType::Rgb);
    // Flat colours and thin lines pack better unfiltered.
    encoder.set_filter(png::Filter::NoFilter);
    encoder.set_pixel_dims(dpi.map(|dpi| {
        let per_metre = (f64::from(dpi) / 0.0254).round() as u32;
        png::PixelDimensions {
            xppu: per_metre,
            yppu: per_metre,
            unit: png::Unit::Meter,
        }
    }));
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(pixels))
        .expect("the pixels fill a picture that is not empty, and memory takes any write");
    bytes
}
