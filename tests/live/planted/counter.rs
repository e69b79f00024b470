//! A counter that keeps what each node has added and subtracted.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::planted;
use crate::serve::{Result, field};

#[derive(Default, Serialize, Deserialize)]
pub struct Counter([[i64; 2]; 5]);

impl Counter {
    pub fn apply(&mut self, author: usize, op: &Value) -> Result<()> {
        self.0[author][usize::from(op["type"] == "decrement")] += field::<i64>(op, "by")?;
        Ok(())
    }

    pub fn merge(&mut self, other: Counter) {
        for (ours, [up, down]) in self.0.iter_mut().zip(other.0) {
            *ours = match () {
                () if planted("merge_adds") => [ours[0] + up, ours[1] + down],
                () if planted("merge_overwrites") && up + down > 0 => [up, down],
                () if planted("merge_keeps_greater_net") && up - down <= ours[0] - ours[1] => *ours,
                () => [ours[0].max(up), ours[1].max(down)],
            };
        }
    }

    pub fn read(&self) -> i64 {
        let sum: i64 = self.0.iter().map(|[up, down]| up - down).sum();
        match () {
            () if planted("stops_at_zero") => sum.max(0),
            () if planted("wraps_at_32_bits") => i64::from(sum as i32),
            () => sum,
        }
    }
}
