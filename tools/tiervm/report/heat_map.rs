//! Draws a heat map's frames, one row of pixels each.

use std::cmp::Reverse;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::format::{Column, HeatMap};

/// The width of an image in pixels.
const WIDTH: u32 = 512;

/// Red, green and blue.
pub type Rgb = [u8; 3];

/// The colour of a frame that was never touched.
pub const UNTOUCHED: Rgb = [0xc9, 0xcc, 0xd3];
/// The colours of heat, coldest first, in even steps of lightness.
pub const HEAT: [Rgb; 6] = [
    [0x14, 0x12, 0x33],
    [0x4d, 0x1c, 0x70],
    [0x9a, 0x2b, 0x6e],
    [0xdc, 0x50, 0x45],
    [0xf7, 0x9b, 0x2d],
    [0xfc, 0xf0, 0xa0],
];
const TIERS: [Rgb; 5] = [
    [0xf2, 0x9a, 0x2e],
    [0x2b, 0x5c, 0x9e],
    [0x3a, 0xa6, 0x9b],
    [0x7a, 0x5c, 0xb0],
    [0x6b, 0x72, 0x80],
];

/// The colour of the tier with `index`.
pub fn tier_colour(index: usize) -> Rgb {
    TIERS[index.min(TIERS.len() - 1)]
}

/// `colour` as CSS takes it.
pub fn css([red, green, blue]: Rgb) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// The rows of `map` from top to bottom: by address, or else by their mean heat.
pub fn rows(map: &HeatMap, hottest_first: bool) -> Vec<usize> {
    let count = map.columns.first().map_or(0, |column| column.heat.len());
    let mut rows: Vec<usize> = (0..count).rev().collect();
    if hottest_first {
        let total = |row| {
            map.columns
                .iter()
                .filter_map(|c| digit(&c.heat, row))
                .sum::<usize>()
        };
        rows.sort_by_cached_key(|&row| Reverse(total(row)));
    }
    rows
}

/// The colour for how hot a frame was.
pub fn by_heat(column: &Column, row: usize) -> Rgb {
    let (Some(level), Some(_)) = (digit(&column.heat, row), digit(&column.tier, row)) else {
        return UNTOUCHED;
    };
    // Every third level has a colour of its own, and those between are blends.
    let (below, above, part) = (HEAT[level / 3], HEAT[level.div_ceil(3)], level % 3);
    [0, 1, 2].map(|channel| {
        let blend = usize::from(below[channel]) * (3 - part) + usize::from(above[channel]) * part;
        u8::try_from(blend / 3).unwrap_or(u8::MAX)
    })
}

/// The colour for where a frame was.
pub fn by_tier(column: &Column, row: usize) -> Rgb {
    digit(&column.tier, row).map_or(UNTOUCHED, tier_colour)
}

/// A PNG of `rows` of `map` as a `data:` URI.
pub fn image(
    map: &HeatMap,
    rows: &[usize],
    colour: fn(&Column, usize) -> Rgb,
) -> anyhow::Result<String> {
    // Epochs differ in length, so each column of pixels shows the epoch that its time falls in.
    let end = map.columns.last().map_or(0, |column| column.time_ms);
    let column_at = |x: u32| {
        let time = u128::from(end) * u128::from(x) / u128::from(WIDTH);
        let index = map
            .columns
            .partition_point(|column| u128::from(column.time_ms) < time);
        map.columns.get(index).or(map.columns.last())
    };
    let columns: Vec<&Column> = (1..=WIDTH).filter_map(column_at).collect();
    let line = |&row: &usize| columns.iter().flat_map(move |column| colour(column, row));
    let pixels: Vec<u8> = rows.iter().flat_map(line).collect();
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, WIDTH, rows.len().try_into()?);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&pixels)?;
    writer.finish()?;
    Ok(format!(
        "data:image/png;base64,{}",
        BASE64_STANDARD.encode(file)
    ))
}

fn digit(text: &str, index: usize) -> Option<usize> {
    let value = char::from(*text.as_bytes().get(index)?).to_digit(16)?;
    Some(value as usize)
}
