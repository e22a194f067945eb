name: beran
statuses: before_deletion
indicator: null
