"""The fronthauls that the sum is compared with: digital, local combining, small cells. Internal."""
