"""Events mark where each condition of the readings starts and ends."""

from collections.abc import Iterable

from breathcam.reading import Event, Reading


class EventTracker:
    """For one device. `under_way` are the starts of events that an earlier process left open."""

    def __init__(self, under_way: Iterable[Event] = ()) -> None:
        self.under_way = {(event.zone, event.event): event for event in under_way}

    def update(self, reading: Reading) -> list[Event]:
        """An event ends with its run: at a restart, or when the page changes what is watched."""
        events = []
        for (zone, name), start in list(self.under_way.items()):
            if start.run != reading.run or (zone == reading.zone and name not in reading.alarms):
                del self.under_way[zone, name]
                events.append(Event(**reading.origin(zone), event=name, state="end"))
        for name in reading.alarms:
            if (reading.zone, name) not in self.under_way:
                events.append(Event(**reading.origin(reading.zone), event=name, state="start"))
                self.under_way[reading.zone, name] = events[-1]
        return events
