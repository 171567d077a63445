//! Carries bytes between the host and the device, through staging buffers that it reuses.

use std::cell::{Cell, RefCell};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

use rayon::prelude::*;
use wgpu::util::StagingBelt;
use wgpu::{Buffer, BufferSize, BufferUsages};

use super::commands::{Commands, Span};
use super::context::Context;
use crate::{Error, Result};

/// A larger upload gets a buffer of its own size.
const BELT_BYTES: u64 = 1 << 16;

/// A download starts with the device's tally, and some padding.
const HEADER_BYTES: usize = 16;

/// Those that one thread copies out of a download.
const TASK_BYTES: usize = 1 << 20;

#[derive(Default)]
pub struct Staging {
    spare: Cell<Option<Buffer>>,
    belt: RefCell<Option<StagingBelt>>,
}

/// Bytes on their way to the host.
pub struct Download {
    staging: Buffer,
    bytes: u64,
    mapped: Receiver<bool>,
    /// What the device's must be, unless work was abandoned or the bytes are those of an earlier download.
    tally: u32,
}

impl Staging {
    /// Submits, and asks for the bytes that `spans` hold once that work is done, end to end.
    pub fn download(&self, commands: &mut Commands, spans: &[Span]) -> Result<Download> {
        let total = HEADER_BYTES + spans.iter().map(|span| span.bytes.len()).sum::<usize>();
        let staging = match self.spare.take() {
            Some(spare) if spare.size() >= total as u64 => spare,
            _ => commands.context.buffer(total, BufferUsages::MAP_READ)?,
        };
        commands.sign_off();
        let mut filled = HEADER_BYTES;
        for span in spans.iter().filter(|span| !span.bytes.is_empty()) {
            let bytes = filled..filled + span.bytes.len();
            filled = bytes.end;
            let buffer = &staging;
            commands.copy(span, &Span { buffer, bytes });
        }
        let finished = Span::whole(&commands.context.tally().finished);
        commands.copy(&finished, &Span::whole(&staging));
        let tally = commands.submit();
        let ((sender, mapped), bytes) = (channel(), total as u64);
        staging.map_async(wgpu::MapMode::Read, ..bytes, move |result| {
            sender.send(result.is_ok()).ok();
        });
        Ok(Download {
            staging,
            bytes,
            mapped,
            tally,
        })
    }

    /// Waits for all the work that has been submitted.
    pub fn take(&self, context: &Context, download: Download) -> Result<Vec<u8>> {
        self.take_with(context, download, Context::wait, <[u8]>::to_vec)
    }

    /// Returns as soon as these bytes are there, while later work goes on.
    pub fn take_early(&self, context: &Context, download: Download) -> Result<Vec<u8>> {
        self.take_with(context, download, Context::glance, <[u8]>::to_vec)
    }

    fn take_with<T>(
        &self,
        context: &Context,
        download: Download,
        poll: fn(&Context) -> Result<()>,
        take: impl FnOnce(&[u8]) -> T,
    ) -> Result<T> {
        let mapped = loop {
            poll(context)?;
            // Another thread's poll may have taken over the job of telling us.
            match download.mapped.recv_timeout(Duration::from_micros(20)) {
                Err(RecvTimeoutError::Timeout) => continue,
                answer => break answer == Ok(true),
            }
        };
        let view = mapped.then(|| download.staging.get_mapped_range(..download.bytes).ok());
        context.healthy()?;
        let view = (view.flatten())
            .ok_or_else(|| Error::failed("the GPU device was lost: it returned no results"))?;
        if !view.starts_with(&download.tally.to_ne_bytes()) {
            return Err(Error::failed(
                "the GPU's driver abandoned some work without a word, as its watchdog may",
            ));
        }
        let taken = take(&view[HEADER_BYTES..]);
        drop(view);
        download.staging.unmap();
        self.spare.set(Some(download.staging));
        Ok(taken)
    }

    /// Waits for the bytes that `spans` hold, and puts them end to end into `contents`.
    pub fn read_into(&self, context: &Context, spans: &[Span], contents: &mut [u8]) -> Result<()> {
        let download = self.download(&mut Commands::new(context), spans)?;
        self.take_with(context, download, Context::wait, |bytes| {
            (contents
                .par_chunks_mut(TASK_BYTES)
                .zip(bytes.par_chunks(TASK_BYTES)))
            .for_each(|(to, from)| to.copy_from_slice(from));
        })
    }

    /// Submits and waits.
    pub fn read(&self, commands: &mut Commands, spans: &[Span]) -> Result<Vec<u8>> {
        self.take(commands.context, self.download(commands, spans)?)
    }

    /// Records the copies that fill `spans`, end to end, with `contents`.
    pub fn upload(&self, commands: &mut Commands, spans: &[Span], mut contents: &[u8]) {
        let (mut belt, device) = (self.belt.borrow_mut(), &commands.context.device);
        let belt = belt.get_or_insert_with(|| StagingBelt::new(device.clone(), BELT_BYTES));
        let encoder = commands.encoder();
        for span in spans {
            let own;
            (own, contents) = contents.split_at(span.bytes.len());
            if let Some(size) = BufferSize::new(own.len() as u64) {
                let offset = span.bytes.start as u64;
                (belt.write_buffer(encoder, span.buffer, offset, size)).copy_from_slice(own);
            }
        }
        belt.finish_and_recall_on_submit(encoder);
    }
}
